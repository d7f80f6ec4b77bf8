import { pause } from '../backoff.js';
import { messageOf, WeirError } from '../errors.js';
import { KEEP_ALIVE_MS, REQUESTS_WAITING_MAX, SURVEY_INTERVAL_MS } from '../limits.js';
import type { Logger } from '../telemetry/logger.js';
import { StaleProposalError } from './deploy.js';
import {
  type Answer,
  contentOf,
  FORMATS,
  type Letter,
  type Mailbox,
  type Request,
} from './requests.js';

/** The supervisor's side of the requests. It starts on one only after it has read its own word that it has taken it. */
export class RequestDesk {
  /** By id, those that were asked and are not known to be taken. */
  private readonly asked = new Map<string, Letter>();
  private readonly underWay = new Set<Promise<void>>();

  constructor(
    private readonly mailbox: Mailbox,
    private readonly supervisor: string,
    private readonly handle: (request: Request) => Promise<Answer>,
    private readonly logger: Logger,
  ) {}

  /** Until the signal. What it has begun by then is still answered. */
  async serve(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      try {
        for (const letter of await this.mailbox.receive(KEEP_ALIVE_MS, signal))
          if (letter.supervisor === this.supervisor) this.take(letter);
      } catch (error) {
        this.logger.debug(`could not read requests: ${messageOf(error)}`);
        await pause(SURVEY_INTERVAL_MS, signal);
      }
    }
    await Promise.all(this.underWay);
  }

  private take(letter: Letter): void {
    const { request, step } = letter;
    const asked = this.asked.get(request);
    this.asked.delete(request);
    if (step === 'taken' && asked) this.track(this.answer(asked));
    if (step !== 'asked') return;
    if (this.asked.size + this.underWay.size >= REQUESTS_WAITING_MAX) {
      const error = {
        message: `The supervisor has ${REQUESTS_WAITING_MAX} requests waiting.`,
        hint: 'Nothing was changed. Try again.',
      };
      this.mailbox.send({ ...letter, step: 'answered' }, { error }).catch(() => {});
      return;
    }
    this.asked.set(request, letter);
    this.mailbox.send({ ...letter, step: 'taken' }).catch(() => this.asked.delete(request));
  }

  private track(work: Promise<void>): void {
    const tracked = work
      .catch((error: unknown) =>
        this.logger.warn(`could not answer a request: ${messageOf(error)}`),
      )
      .finally(() => this.underWay.delete(tracked));
    this.underWay.add(tracked);
  }

  private async answer(letter: Letter): Promise<void> {
    let answer: Answer;
    try {
      if (letter.formats !== FORMATS)
        throw new WeirError(
          'The supervisor is of another version of Weir than this command.',
          'Use the same for both.',
        );
      answer = await this.handle(contentOf(letter) as Request);
    } catch (error) {
      const { message, hint } =
        error instanceof WeirError ? error : new WeirError(messageOf(error));
      answer = { error: { message, hint }, isStale: error instanceof StaleProposalError };
    }
    await this.mailbox.send({ ...letter, step: 'answered' }, answer);
  }
}
