import { errorText } from '../router/error-text.js';
import { TableError } from '../router/table/problems.js';
import type { Handler } from './handler.js';

/**
 * Imports a handler's module, and compiles it first if it is TypeScript. `api` is the file that `meshyard` stands for
 * in it, so that a handler can import the error classes also where the package is not installed beside it.
 */
export async function loadHandler(consumer: string, file: string, api: string): Promise<Handler> {
  const refuse = (message: string, line = 1, column = 1): TableError =>
    new TableError([{ file, line, column, path: `consumers.${consumer}.handler`, message }]);
  const { createJiti } = await import('jiti');
  const jiti = createJiti(import.meta.url, { alias: { meshyard: api }, fsCache: false });
  const handler = await jiti.import(file, { default: true }).catch((error: unknown) => {
    const text = error instanceof Error ? `${error.message}\n${error.stack}` : '';
    const [, line = 1, column = 1] = /^:(\d+):(\d+)/.exec(text.slice(text.indexOf(file) + file.length)) ?? [];
    throw refuse(
      `the module cannot be loaded: ${errorText(error).split('\n')[0]?.trim()}`,
      Number(line),
      Number(column),
    );
  });
  if (typeof handler !== 'function')
    throw refuse(
      'the module has no function as its default export. Write: export default async (event, context) => { … }',
    );
  return handler as Handler;
}
