import path from 'node:path';

/** Where things are under `--data`. Only the log is needed: the rest can be made from it. */
export class DataFolder {
  readonly root: string;

  constructor(root: string) {
    this.root = path.resolve(root);
  }

  get log(): string {
    return path.join(this.root, 'log.db');
  }

  get lock(): string {
    return path.join(this.root, 'supervisor.lock');
  }

  get state(): string {
    return path.join(this.root, 'state');
  }

  get views(): string {
    return path.join(this.root, 'views');
  }
}
