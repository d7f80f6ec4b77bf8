import path from 'node:path';
import { freePort, Service } from './service.js';

export interface Sample {
  labels: Record<string, string>;
  value: number;
}

/** Its data goes beside its configuration. */
export async function startPrometheus(configFile: string) {
  const address = `127.0.0.1:${await freePort()}`;
  const command = [
    'prometheus',
    `--config.file=${configFile}`,
    `--storage.tsdb.path=${path.join(path.dirname(configFile), 'data')}`,
    `--web.listen-address=${address}`,
  ];
  return Object.assign(await new Service(command, /ready to receive web requests/).start(), {
    async query(query: string): Promise<Sample[]> {
      const body = new URLSearchParams({ query });
      const response = await fetch(`http://${address}/api/v1/query`, { method: 'POST', body });
      const { data, error } = await response.json();
      if (error) throw new Error(`${error}, in ${query}`);
      return data.result.map(({ metric, value }: { metric: object; value: [number, string] }) => ({
        labels: metric,
        value: Number(value[1]),
      }));
    },
  });
}
