/** Every metric. Workers count in plain fields and report; one registry holds the results. */
import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import { FunctionSeries } from './function-series.js';
import {
  type Counts,
  REJECT_REASONS,
  TASK_STATES,
  type TaskProgress,
  type TaskState,
  type WorkerUsage,
} from './reports.js';

export interface TaskStatus {
  readonly processor: string;
  readonly stage: number;
  readonly partition: number;
  readonly state: TaskState;
  readonly progress?: TaskProgress;
}

/** Gauges are read from these at each scrape, so none outlives its worker. */
export interface Fleet {
  workers(): ReadonlyMap<string, { readonly tasks: number; readonly usage?: WorkerUsage }>;
  depth(): number;
  desired(): number;
}

const PROCESSOR_COUNTERS = {
  recordsIn: ['weir_records_in_total', 'Records read from the source.'],
  bytesIn: ['weir_bytes_in_total', 'Bytes of keys and values read from the source.'],
  recordsOut: ['weir_records_out_total', 'Records written to the sink, tombstones included.'],
  bytesOut: ['weir_bytes_out_total', 'Bytes of keys and values written to the sink.'],
  expiredOnArrival: [
    'weir_rows_expired_on_arrival_total',
    "Rows that were past a view's retention when written.",
  ],
} as const;

const COMMIT_BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10];

export class Metrics {
  readonly registry = new Registry();
  readonly functions = new FunctionSeries(this.registry);

  private readonly counters = Object.entries(PROCESSOR_COUNTERS).map(
    ([field, [name, help]]) =>
      [field as keyof Counts, this.counter(name, help, 'processor')] as const,
  );
  private readonly rejects = this.counter(
    'weir_rejects_total',
    'Records set aside.',
    'processor',
    'reason',
  );
  private readonly purged = this.counter(
    'weir_purged_rows_total',
    'Rows deleted from state as windows close, or from a view as retention passes.',
    'processor',
    'store',
  );
  private readonly taskRestarts = this.counter(
    'weir_task_restarts_total',
    'Times that a task failed or lost its worker.',
    'processor',
  );
  private readonly workerRestarts = this.counter(
    'weir_worker_restarts_total',
    'Times that a worker died.',
  );
  private readonly commits = new Histogram({
    name: 'weir_commit_duration_seconds',
    help: 'How long commits take.',
    labelNames: ['processor'],
    buckets: COMMIT_BUCKETS,
    registers: [this.registry],
  });

  /** Adds the gauges of tasks. */
  watchTasks(
    list: () => readonly TaskStatus[],
    lagOf: (task: TaskStatus) => Promise<number | undefined>,
  ): void {
    type Reading = number | undefined;
    const perTask = (
      name: string,
      help: string,
      read: (task: TaskStatus) => Reading | Promise<Reading>,
    ): void =>
      this.gauge(name, help, ['processor', 'stage', 'partition'], async (gauge) => {
        const tasks = list();
        const values = await Promise.all(tasks.map(async (task) => read(task)));
        tasks.forEach(({ processor, stage, partition }, index) => {
          const value = values[index];
          if (value !== undefined) gauge.set({ processor, stage: stage + 1, partition }, value);
        });
      });
    perTask('weir_lag_records', "Records of a task's input that it has not committed.", (task) =>
      lagOf(task),
    );
    perTask(
      'weir_state_bytes',
      "The size of a task's state file.",
      ({ progress }) => progress?.stateBytes,
    );
    perTask(
      'weir_watermark_delay_seconds',
      "The wall clock less a task's watermark.",
      ({ progress }) =>
        typeof progress?.watermark === 'number'
          ? (Date.now() - progress.watermark) / 1000
          : undefined,
    );
    // Unlike the delay, it is the same at every scrape while the watermark stands still.
    perTask(
      'weir_watermark_timestamp_seconds',
      "A task's watermark, since the epoch.",
      ({ progress }) =>
        typeof progress?.watermark === 'number' ? progress.watermark / 1000 : undefined,
    );
    this.gauge('weir_tasks', 'Tasks in each state.', ['processor', 'state'], (gauge) => {
      for (const task of list()) {
        for (const state of TASK_STATES)
          gauge.inc({ processor: task.processor, state }, Number(state === task.state));
      }
    });
  }

  /** Adds the gauges of workers. */
  watchWorkers(fleet: Fleet): void {
    this.gauge('weir_queue_depth', 'Tasks that are waiting or running.', [], (gauge) =>
      gauge.set(fleet.depth()),
    );
    this.gauge(
      'weir_workers_desired',
      'How many workers the tasks and their lag call for.',
      [],
      (gauge) => gauge.set(fleet.desired()),
    );
    this.gauge('weir_workers', 'Live workers.', [], (gauge) => gauge.set(fleet.workers().size));
    this.gauge('weir_worker_tasks', 'Tasks placed on a worker.', ['worker'], (gauge) => {
      for (const [worker, { tasks }] of fleet.workers()) gauge.set({ worker }, tasks);
    });
    this.gauge('weir_worker_memory_bytes', "A worker's resident memory.", ['worker'], (gauge) => {
      for (const [worker, { usage }] of fleet.workers())
        if (usage) gauge.set({ worker }, usage.memoryBytes);
    });
    new Counter({
      name: 'weir_worker_cpu_seconds_total',
      help: 'Processor time that a worker has used.',
      labelNames: ['worker'],
      registers: [this.registry],
      collect() {
        this.reset();
        for (const [worker, { usage }] of fleet.workers())
          if (usage) this.inc({ worker }, usage.cpuSeconds);
      },
    });
  }

  /** With zeros, this makes a processor's series exist before anything has happened. */
  addCounts(processor: string, counts: Counts): void {
    for (const [field, counter] of this.counters) counter.inc({ processor }, counts[field]);
    for (const reason of REJECT_REASONS) this.rejects.inc({ processor, reason }, counts[reason]);
    this.purged.inc({ processor, store: 'state' }, counts.purged);
    this.taskRestarts.inc({ processor }, 0);
  }

  addCommit(processor: string, seconds: number): void {
    this.commits.observe({ processor }, seconds);
  }

  addPurgedFromView(processor: string, rows: number): void {
    this.purged.inc({ processor, store: 'view' }, rows);
  }

  addTaskRestart(processor: string): void {
    this.taskRestarts.inc({ processor });
  }

  addWorkerRestart(): void {
    this.workerRestarts.inc();
  }

  private counter(name: string, help: string, ...labelNames: string[]): Counter {
    return new Counter({ name, help, labelNames, registers: [this.registry] });
  }

  private gauge(
    name: string,
    help: string,
    labelNames: string[],
    fill: (gauge: Gauge) => void | Promise<void>,
  ): void {
    new Gauge({
      name,
      help,
      labelNames,
      registers: [this.registry],
      collect() {
        this.reset();
        return fill(this);
      },
    });
  }
}
