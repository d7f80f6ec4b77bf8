/** What a supervisor and its child processes say over IPC. */
import type { TaskSpec } from '../task/spec.js';
import type { TaskReport, WorkerUsage } from '../telemetry/reports.js';

export type ToWorker =
  | { readonly kind: 'start'; readonly spec: TaskSpec }
  | { readonly kind: 'stop'; readonly task: string }
  /** Stop every task, and then exit. */
  | { readonly kind: 'drain' };

export type FromWorker =
  | { readonly kind: 'report'; readonly report: TaskReport }
  /** The task is no longer here, and its state file is closed. */
  | { readonly kind: 'released'; readonly task: string; readonly done: boolean }
  | { readonly kind: 'heartbeat'; readonly usage: WorkerUsage };
