// Installs dependencies and builds, each only if it is missing or out of date.
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';

process.chdir(path.join(import.meta.dirname, '..'));

const INSTALL_STAMP = 'node_modules/.weir-installed';
const BUILD_STAMP = 'dist/.built';

function run(command, args, env = process.env) {
  const shell = process.platform === 'win32' && command === 'npm';
  return spawnSync(command, args, { env, shell, stdio: ['ignore', 2, 2] }).status === 0;
}

/** With no prebuilt SQLite, node-gyp would download headers that Node already ships with. */
function installEnvironment() {
  const prefix = path.resolve(fs.realpathSync(process.execPath), '../..');
  const hasHeaders = fs.existsSync(path.join(prefix, 'include/node/node.h'));
  return { JOBS: 'max', ...(hasHeaders && { npm_config_nodedir: prefix }), ...process.env };
}

function sqliteLoads() {
  const probe = "new (require('better-sqlite3'))(':memory:')";
  return spawnSync(process.execPath, ['-e', probe]).status === 0;
}

function install() {
  const wanted = createHash('sha256')
    .update(fs.readFileSync('package-lock.json'))
    .update(process.versions.modules)
    .digest('hex');
  if (fs.existsSync(INSTALL_STAMP) && fs.readFileSync(INSTALL_STAMP, 'utf8') === wanted) return;

  const installedByHand =
    !fs.existsSync(INSTALL_STAMP) &&
    fs.existsSync('node_modules/vitest') &&
    modifiedAt('node_modules/.package-lock.json') >= modifiedAt('package-lock.json') &&
    sqliteLoads();
  if (!installedByHand) {
    console.error(
      'Installing dependencies. If SQLite has to be compiled, this takes a few minutes.',
    );
    if (!run('npm', ['ci', '--include=dev', '--no-audit', '--no-fund'], installEnvironment())) {
      console.error('The install failed. Compiling SQLite needs python3, make and a C++ compiler.');
      process.exit(1);
    }
  }
  fs.writeFileSync(INSTALL_STAMP, wanted);
}

function modifiedAt(file) {
  return fs.statSync(file, { throwIfNoEntry: false })?.mtimeMs ?? 0;
}

function build() {
  const inputs = ['src', 'grammar', 'bench', 'scripts'].flatMap((folder) =>
    fs.readdirSync(folder, { recursive: true }).map((name) => path.join(folder, name)),
  );
  const builtAt = modifiedAt(BUILD_STAMP);
  if (['tsconfig.json', ...inputs].every((file) => modifiedAt(file) <= builtAt)) return;

  console.error('Building.');
  if (!run(process.execPath, ['scripts/build.js'])) process.exit(1);
}

install();
build();
