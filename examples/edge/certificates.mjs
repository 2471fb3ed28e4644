// Throwaway certificates, made with openssl.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';

const NEW_KEY = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];

/** Makes an authority in the folder. Its `issue` makes a certificate for a client, or for a server on loopback. */
export function authority(dir, name = 'ca') {
  const openssl = (args, input) => execFileSync('openssl', args, { input, stdio: 'pipe' });
  const filesOf = (own) => ({ certFile: join(dir, `${own}.crt`), keyFile: join(dir, `${own}.key`) });
  const ca = filesOf(name);
  openssl([
    'req',
    '-x509',
    ...NEW_KEY,
    '-subj',
    `/CN=${name}`,
    '-days',
    '30',
    '-keyout',
    ca.keyFile,
    '-out',
    ca.certFile,
  ]);
  return {
    caFile: ca.certFile,
    issue(commonName, { file = commonName, days = 30, names = 'IP:127.0.0.1,DNS:localhost' } = {}) {
      const { certFile, keyFile } = filesOf(file);
      const request = openssl([
        'req',
        ...NEW_KEY,
        '-subj',
        `/CN=${commonName}`,
        '-addext',
        `subjectAltName=${names}`,
        '-keyout',
        keyFile,
      ]);
      const signer = ['-CA', ca.certFile, '-CAkey', ca.keyFile, '-copy_extensions', 'copy'];
      openssl(['x509', '-req', ...signer, '-days', String(days), '-out', certFile], request);
      return { certFile, keyFile };
    },
  };
}
