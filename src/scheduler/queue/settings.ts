import type { TlsSettings } from '../../log/kafka/settings.js';

export interface RedisSettings {
  /** `redis://` or `rediss://`. It may hold a password, so it is never shown. */
  readonly url: string;
  readonly username?: string;
  readonly password?: string;
  readonly tls?: TlsSettings;
}
