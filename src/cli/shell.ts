import readline from 'node:readline';
import type { SqlText } from '../sql/diagnostics.js';
import { tokenize, UnclosedError } from '../sql/lexer.js';
import { isOpenApplication, splitStatements } from '../sql/parser.js';
import { say, sayError } from './terminal.js';

const CLEAR_LINE = '\r\x1b[K';

function isComplete(source: SqlText): boolean {
  try {
    const tokens = tokenize({ ...source, variables: process.env });
    return (
      (tokens.at(-1)?.text ?? ';') === ';' &&
      !isOpenApplication(splitStatements(tokens).at(-1) ?? [])
    );
  } catch (error) {
    return !(error instanceof UnclosedError);
  }
}

/** Reads statements, over as many lines as they take. Ctrl-C cancels, and Ctrl-D leaves. */
export async function shell(
  run: (source: SqlText, signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const terminal = readline.createInterface({ input: process.stdin, output: process.stderr });
  let text = '';
  let running: AbortController | undefined;
  const prompt = (): void => {
    terminal.setPrompt(text === '' ? 'weir> ' : '  ... ');
    terminal.prompt();
  };
  terminal.on('SIGINT', () => {
    if (running) return running.abort();
    text = '';
    terminal.write(null, { ctrl: true, name: 'u' });
    say('');
    prompt();
  });

  say('End a statement with ; and leave with Ctrl-D.');
  prompt();
  for await (const line of terminal) {
    if (text === '' && /^\s*(?:exit|quit|\\q)\s*;?\s*$/i.test(line)) break;
    const source = { path: 'statement', text: (text += `${line}\n`) };
    if (isComplete(source)) {
      text = '';
      // Pasted lines leave their prompts behind them.
      if (terminal.terminal) process.stderr.write(CLEAR_LINE);
      const { signal } = (running = new AbortController());
      await run(source, signal).catch((error: unknown) =>
        signal.aborted ? say('Cancelled.') : sayError(error),
      );
      running = undefined;
    }
    prompt();
  }
  terminal.close();
}
