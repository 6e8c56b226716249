/** Ids and payloads come from clients, and must not be able to steer the operator's terminal. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** Prints a result as JSON, or in words. */
export function print<T>(options: { json?: boolean }, result: T, inWords: (result: T) => string): void {
  console.log(options.json ? JSON.stringify(result, null, 2) : printable(inWords(result)));
}

export type Cell = string | number | undefined;

export function table(headings: string[], rows: Cell[][]): string {
  const lines = [headings, ...rows].map((row) => row.map((cell) => String(cell ?? '-').replace(/\s+/g, ' ')));
  const widths = headings.map((_, column) => Math.max(...lines.map((line) => line[column]?.length ?? 0)));
  const pad = (line: string[]) => line.map((cell, column) => cell.padEnd(widths[column] ?? 0)).join('  ');
  return lines.map((line) => pad(line).trimEnd()).join('\n');
}

export function time(at: number): string {
  return new Date(at).toISOString();
}

export function shortVersion(version: string): string {
  return version.slice(0, 12);
}

export function withCut({ payload, payloadCut }: { payload: string; payloadCut: boolean }): string {
  return payloadCut ? `${payload}\n(cut here)` : payload;
}
