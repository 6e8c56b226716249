import type { Traffic } from '../proxy/admin/views.js';
import { duration, html, show, svg } from './dom.js';

const HEIGHT = 100;

interface Series {
  name: string;
  /** Oldest first, with a gap where nothing was measured. */
  values: (number | undefined)[];
}

/** 1, 2 or 5 times a power of ten. */
function roundUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return ([1, 2, 5].find((factor) => factor * power >= value) ?? 10) * power;
}

function pathOf({ values }: Series, top: number): string {
  const draw = (value: number | undefined, x: number) => {
    if (value === undefined) return '';
    const point = `${x},${(HEIGHT * (1 - value / top)).toFixed(1)}`;
    return values[x - 1] === undefined ? `M${point}h0` : `L${point}`;
  };
  return values.map(draw).join('');
}

function chart(series: Series[], format: (value: number) => string, spanMs: number): HTMLElement {
  const top = roundUp(Math.max(0, ...series.flatMap(({ values }) => values.map((value) => value ?? 0))));
  const width = Math.max(1, (series[0]?.values.length ?? 0) - 1);
  const latest = ({ values }: Series) => {
    const value = values.findLast((each) => each !== undefined);
    return value === undefined ? '–' : format(value);
  };
  const key = (each: Series, index: number) =>
    html('span', { class: `key series-${index}` }, html('strong', {}, latest(each)), ` ${each.name}`);
  return html(
    'figure',
    {},
    html('figcaption', {}, ...series.map(key)),
    html('p', { class: 'axis' }, format(top)),
    svg(
      'svg',
      { viewBox: `0 0 ${width} ${HEIGHT}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' },
      svg('path', { class: 'grid', d: [0, HEIGHT / 2, HEIGHT].map((y) => `M0,${y}H${width}`).join('') }),
      ...series.map((each, index) => svg('path', { class: `series-${index}`, d: pathOf(each, top) })),
    ),
    html('p', { class: 'axis' }, html('span', {}, `${duration(spanMs)} ago`), html('span', {}, 'now')),
  );
}

export function showTraffic({ samples, intervalMs }: Traffic): void {
  const spanMs = samples.length * intervalMs;
  const rates = { name: 'requests answered', values: samples.map(({ requests }) => (requests * 1000) / intervalMs) };
  show(
    'throughput-view',
    chart([rates], (rate) => `${rate.toLocaleString()}/s`, spanMs),
  );
  const latencies = [
    { name: 'median', values: samples.map(({ medianMs }) => medianMs) },
    { name: '99th percentile', values: samples.map(({ p99Ms }) => p99Ms) },
  ];
  show('latency-view', chart(latencies, duration, spanMs));
}
