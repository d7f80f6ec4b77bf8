// Compiles the grammar, and bundles the source into dist/. Few files make every process start sooner.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { isBuiltin } from 'node:module';
import path from 'node:path';
import { build } from 'rolldown';

process.chdir(path.join(import.meta.dirname, '..'));

const ENTRY_POINTS = {
  'cli/main': 'src/cli/main.ts',
  'worker/main': 'src/worker/main.ts',
  'demo/main': 'src/demo/main.ts',
  'bench/main': 'bench/main.ts',
  'bench/parse-loop': 'bench/parse-loop.ts',
};

/** Every start needs these, and finding their hundreds of files would take a third of it. */
const BUNDLED = ['commander', 'kafkajs', 'moo', 'nearley', 'pino', 'prom-client'];

function isExternal(id, importer) {
  if (importer === undefined || id.startsWith('.') || path.isAbsolute(id)) return false;
  if (isBuiltin(id)) return true;
  const isOwn = !path.relative('.', importer).includes('node_modules');
  return isOwn && !BUNDLED.includes(id.split('/')[0]);
}

function licensesOf(modules) {
  const folders = modules.flatMap(
    (id) => /^.*node_modules[\\/](?:@[^\\/]+[\\/])?[^\\/]+/.exec(id) ?? [],
  );
  const notices = [...new Set(folders)].sort().map((folder) => {
    const { name, version, license } = JSON.parse(
      fs.readFileSync(path.join(folder, 'package.json')),
    );
    const files = fs.readdirSync(folder).filter((file) => /^licen[sc]e/i.test(file));
    const texts = files.map((file) => fs.readFileSync(path.join(folder, file), 'utf8'));
    return [`${name} ${version} (${license})`, ...texts].join('\n\n');
  });
  return notices.join('\n\n');
}

try {
  fs.rmSync('dist', { recursive: true, force: true });
  const nearleyc = [
    'node_modules/nearley/bin/nearleyc.js',
    'grammar/weir.ne',
    '-o',
    'src/sql/grammar.generated.ts',
  ];
  // Standard output stays empty, because `npm pack` prints its result there.
  execFileSync(process.execPath, nearleyc, { stdio: ['ignore', 2, 2] });
  // One bundle each, since calls within a module are faster than calls between modules.
  const modules = [];
  for (const [name, file] of Object.entries(ENTRY_POINTS)) {
    const { output } = await build({
      input: { [name]: file },
      platform: 'node',
      external: isExternal,
      // Chunks lie beside their entry point, so that a path relative to a module holds in both.
      output: { dir: 'dist', chunkFileNames: `${path.dirname(name)}/[name]-[hash].js` },
    });
    modules.push(...output.flatMap(({ moduleIds = [] }) => moduleIds));
  }
  fs.writeFileSync('dist/BUNDLED-LICENSES.txt', licensesOf(modules));
  // What the package exports is the types for users' functions, and no code.
  fs.copyFileSync('src/functions/user/api.ts', 'dist/index.d.ts');
  fs.writeFileSync('dist/index.js', 'export {};\n');
  fs.chmodSync('dist/cli/main.js', 0o755);
  fs.writeFileSync('dist/.built', '');
} catch (error) {
  console.error(`The build failed: ${error.message}`);
  process.exit(1);
}
