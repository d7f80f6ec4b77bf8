// Compiles the grammar, and bundles the source into dist/. Few files make every process start sooner.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { buildSync } from 'esbuild';

process.chdir(path.join(import.meta.dirname, '..'));

const ENTRY_POINTS = {
  'cli/main': 'src/cli/main.ts',
  'worker/main': 'src/worker/main.ts',
  'demo/main': 'src/demo/main.ts',
  'bench/main': 'bench/main.ts',
  'bench/parse-loop': 'bench/parse-loop.ts',
};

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
  buildSync({
    entryPoints: ENTRY_POINTS,
    outdir: 'dist',
    // As deep as the entry points, so that a path relative to a module is the same as in src/.
    chunkNames: 'chunks/[name]-[hash]',
    bundle: true,
    splitting: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: 'node20',
    logLevel: 'warning',
  });
  fs.chmodSync('dist/cli/main.js', 0o755);
  fs.writeFileSync('dist/.built', '');
} catch (error) {
  console.error(`The build failed: ${error.message}`);
  process.exit(1);
}
