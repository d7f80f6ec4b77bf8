import { counted } from '../errors.js';
import { planFiles, readProject } from './project.js';
import { say } from './terminal.js';

export async function check(folder: string): Promise<void> {
  const { relations, processors, warnings } = planFiles(await readProject(folder));
  for (const warning of warnings) say(`warning: ${warning}`);
  say(
    `ok: ${counted(relations.length, 'relation')} and ${counted(processors.length, 'processor')} in ${folder}`,
  );
}
