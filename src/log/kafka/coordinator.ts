import type { Cluster } from './cluster.js';
import { check } from './errors.js';
import { type Exchange, exchangeFor } from './kafkajs.js';
import type { Address } from './settings.js';

const TYPES = { group: 0, 'transactional id': 1 };

/** The broker in charge of a group or a transactional id. It is looked up again only if it has moved. */
export class Coordinator {
  private address?: Address;

  constructor(
    private readonly cluster: Cluster,
    private readonly type: keyof typeof TYPES,
    private readonly key: string,
  ) {}

  get subject(): string {
    return `the ${this.type} ${this.key}`;
  }

  async find(stale: boolean): Promise<Address> {
    if (this.address && !stale) return this.address;
    const exchange = exchangeFor('GroupCoordinator', {
      groupId: this.key,
      coordinatorType: TYPES[this.type],
    });
    const response = await this.cluster.send(
      await this.cluster.controller(stale),
      'metadata',
      exchange,
    );
    check(response, this.subject);
    return (this.address = { host: response.coordinator.host, port: response.coordinator.port });
  }

  async send<Response>(exchange: Exchange<Response>, stale: boolean): Promise<Response> {
    return this.cluster.send(await this.find(stale), 'transaction', exchange);
  }
}
