// Bundles the console's page with its libraries, so that it needs neither the internet nor those packages.
import { readFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';

const OUT = 'dist/console/page';

const { metafile } = buildSync({
  entryPoints: [
    { in: 'console/page/main.tsx', out: 'console' },
    { in: 'console/page/styles/console.css', out: 'console' },
    { in: 'console/page/index.html', out: 'index' },
    { in: 'console/page/icon.svg', out: 'icon' },
  ],
  outdir: OUT,
  loader: { '.html': 'copy', '.svg': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  legalComments: 'none',
  metafile: true,
});

const bundled = Object.values(metafile.outputs).flatMap(({ inputs }) => Object.keys(inputs));
const folders = new Set(bundled.flatMap((file) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(file) ?? []));
const licences = [...folders].map((folder) => {
  const file = readdirSync(folder).find((name) => /^licen[cs]e/i.test(name));
  return `${folder.split('node_modules/').at(-1)}\n\n${readFileSync(join(folder, file), 'utf8')}`;
});
writeFileSync(join(OUT, 'licences.txt'), licences.join('\n\n'));
