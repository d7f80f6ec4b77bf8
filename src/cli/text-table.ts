export interface TableColumn {
  readonly name: string;
  readonly alignRight?: boolean;
}

const WIDE =
  /[\p{Emoji_Presentation}\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\uff01-\uff60]/u;
/** A longer value is printed whole, but does not widen the other rows. */
const WIDTH_MAX = 80;

function widthOf(text: string): number {
  if (/^[ -~]*$/.test(text)) return text.length;
  return Array.from(text).reduce(
    (width, character) => width + (/\p{M}/u.test(character) ? 0 : WIDE.test(character) ? 2 : 1),
    0,
  );
}

/** Data must not move the cursor or talk to the terminal. */
export function printable(cell: string | null): string {
  if (cell === null) return 'NULL';
  return cell.replace(/\p{Cc}/gu, (character) => {
    const short = JSON.stringify(character).slice(1, -1);
    return short === character ? `\\u00${character.charCodeAt(0).toString(16)}` : short;
  });
}

/** Aligned columns. The first call of `format` fixes their widths and includes the header. */
export class TextTable {
  private widths?: number[];

  constructor(private readonly columns: readonly TableColumn[]) {}

  format(rows: readonly (readonly (string | null)[])[]): string {
    const lines = rows.map((row) => row.map(printable));
    if (!this.widths) {
      const header = this.columns.map(({ name }) => printable(name));
      this.widths = header.map((name, index) =>
        Math.min(
          WIDTH_MAX,
          lines.reduce((width, line) => Math.max(width, widthOf(line[index])), widthOf(name)),
        ),
      );
      lines.unshift(
        header,
        this.widths.map((width) => '-'.repeat(width)),
      );
    }
    const { widths } = this;
    const align = (cell: string, index: number): string => {
      const padding = ' '.repeat(Math.max(0, widths[index] - widthOf(cell)));
      if (this.columns[index].alignRight) return padding + cell;
      return index === widths.length - 1 ? cell : cell + padding;
    };
    return lines.map((line) => `${line.map(align).join('  ')}\n`).join('');
  }
}
