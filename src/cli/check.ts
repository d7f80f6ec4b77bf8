import { readProject } from './project.js';
import { counted, say } from './terminal.js';

export async function check(folder: string): Promise<void> {
  const { relations, processors } = await readProject(folder);
  for (const warning of processors.flatMap(({ warnings }) => warnings)) say(`warning: ${warning}`);
  say(
    `ok: ${counted(relations.length, 'relation')} and ${counted(processors.length, 'processor')} in ${folder}`,
  );
}
