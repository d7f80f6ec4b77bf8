import { counted } from '../errors.js';
import { readMessages } from '../formats/files/messages.js';
import { bytesOf, encodeHeaders } from '../log/batch.js';
import { Outbox } from '../log/outbox.js';
import { partitionOf } from '../values/murmur2.js';
import { openLog } from '../worker/settings.js';
import type { CommonOptions } from './options.js';
import { settingsOf } from './settings.js';
import { Target, type TargetOptions } from './target.js';
import { say } from './terminal.js';

export type PublishOptions = CommonOptions & TargetOptions;

export async function publish(topic: string, file: string, options: PublishOptions): Promise<void> {
  const messages = await readMessages(file);
  const log = await openLog(await settingsOf(options));
  try {
    const target = await Target.find(log, topic, options, false);
    await target.prepare(messages.every(({ key }) => key !== null));
    const outbox = new Outbox(await log.openWriter());
    const now = Date.now();
    messages.forEach(({ key, value, headers }, index) => {
      const partition = key
        ? partitionOf(key, key.length, target.partitions)
        : index % target.partitions;
      outbox
        .to(topic, partition)
        .add(now, key && bytesOf(key), value && bytesOf(value), encodeHeaders(headers));
    });
    await outbox.commit();
    say(`Published ${counted(messages.length, 'record')} to ${topic}.`);
  } finally {
    await log.close();
  }
}
