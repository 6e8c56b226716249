import { builderFor, writeElement, type XmlElement } from '../common/xml/index.js';

const svg = builderFor('http://www.w3.org/2000/svg');
const WIDTH = 760;
const COLOURS = ['#9ca3af', '#d9a441', '#b45309', '#1d4ed8', '#7fb3e0', '#0f766e', '#5eb8a8', '#6d28d9'];
const FAILED = '#dc2626';

function shape(
  name: string,
  attributes: Record<string, string | number>,
  ...content: (string | XmlElement)[]
): XmlElement {
  const texts = Object.entries(attributes).map(([key, value]): [string, string] => [
    key,
    typeof value === 'number' ? String(Math.round(value * 10) / 10) : value,
  ]);
  return svg(name, Object.fromEntries(texts), ...content);
}

function label(x: number, y: number, text: string, style: Record<string, string> = {}): XmlElement {
  return shape('text', { x, y, ...style }, text);
}

function picture(title: string, height: number, content: XmlElement[]): string {
  const frame = {
    viewBox: `0 0 ${WIDTH} ${height}`,
    role: 'img',
    'font-family': 'sans-serif',
    'font-size': 12,
    fill: '#1f2937',
  };
  const heading = label(12, 22, title, { 'font-size': '15', 'font-weight': 'bold' });
  const paper = shape('rect', { width: WIDTH, height, fill: '#fff' });
  return `${writeElement(shape('svg', frame, shape('title', {}, title), paper, heading, ...content))}\n`;
}

export interface BarGroup {
  name: string;
  bars: { name: string; value: number; text: string }[];
}

/** Each group has its own scale, from zero to its longest bar. */
export function barChart(title: string, groups: BarGroup[]): string {
  const [left, span, rowHeight] = [250, 420, 15];
  const names = [...new Set(groups.flatMap(({ bars }) => bars.map(({ name }) => name)))];
  const content: XmlElement[] = [];
  let y = 40;
  for (const { name, bars } of groups) {
    const longest = Math.max(...bars.map(({ value }) => value));
    content.push(label(12, y + 11, name, { 'font-weight': 'bold' }));
    for (const bar of bars) {
      const width = (bar.value / longest) * span;
      const fill = COLOURS[names.indexOf(bar.name) % COLOURS.length] ?? FAILED;
      content.push(
        label(left - 8, y + 11, bar.name, { 'text-anchor': 'end' }),
        shape('rect', { x: left, y: y + 1, width, height: rowHeight - 3, fill }),
        label(left + width + 6, y + 11, bar.text),
      );
      y += rowHeight;
    }
    y += 12;
  }
  return picture(title, y, content);
}

export interface Timeline {
  name: string;
  markMs: number;
  samples: { startMs: number; durationMs: number; failed: boolean }[];
}

/** One panel a timeline: each request's response time, on a logarithmic scale, by when it was sent. */
export function timelineChart(title: string, timelines: Timeline[]): string {
  const [left, span, panelHeight, decadeHeight] = [70, 670, 170, 28];
  const content = timelines.flatMap(({ name, markMs, samples }, index) => {
    const bottom = 40 + (index + 1) * panelHeight - 30;
    const endMs = samples.at(-1)?.startMs ?? 1;
    const x = (ms: number) => left + (ms / endMs) * span;
    const y = (ms: number) => bottom - Math.min(4, Math.max(0, Math.log10(ms))) * decadeHeight;
    const grid = ['1 ms', '10 ms', '100 ms', '1 s', '10 s'].flatMap((text, decade) => [
      shape('line', { x1: left, x2: left + span, y1: y(10 ** decade), y2: y(10 ** decade), stroke: '#e5e7eb' }),
      label(left - 8, y(10 ** decade) + 4, text, { 'text-anchor': 'end' }),
    ]);
    const ticks = Array.from({ length: Math.floor(endMs / 5000) + 1 }, (_, tick) =>
      label(x(tick * 5000), bottom + 16, `${tick * 5} s`, { 'text-anchor': 'middle' }),
    );
    const dots = (failed: boolean, stroke: string) => {
      const moves = samples
        .filter((sample) => sample.failed === failed)
        .map(
          ({ startMs, durationMs }) => `M${x(startMs).toFixed(0)} ${y(failed ? Infinity : durationMs).toFixed(0)}h0`,
        );
      return shape('path', { d: moves.join(''), stroke, 'stroke-width': 3, 'stroke-linecap': 'round' });
    };
    const mark = shape('line', {
      x1: x(markMs),
      x2: x(markMs),
      y1: y(1),
      y2: y(Infinity),
      stroke: '#111',
      'stroke-dasharray': '3 3',
    });
    return [
      label(left, y(Infinity) - 10, name, { 'font-weight': 'bold' }),
      ...grid,
      ...ticks,
      mark,
      dots(false, '#1d4ed8'),
      dots(true, FAILED),
    ];
  });
  return picture(title, 40 + timelines.length * panelHeight, content);
}
