/** How long a filtered page of instances takes among the conversations that `fillDirectly` has opened. */
import type { Instances } from '../proxy/admin/views.js';
import { idOfCopy } from './fill.js';
import type { Group } from './sides.js';

const PAGE = 50;
const ROUNDS = 5;

/** Each with the size of its page. One that nothing passes is the hardest, since every instance is looked at. */
const QUERIES: [query: string, size: number][] = [
  ['state=waiting&idleForMs=1', PAGE],
  [`correlation=${idOfCopy(1)}`, 1],
  ['activity=Nowhere', 0],
  ['state=suspended,faulted', 0],
  ['show=all&olderThanMs=86400000', 0],
];

/** The median of the slowest query. */
export async function measureFilteredPages(group: Group): Promise<number> {
  const medians: number[] = [];
  for (const [query, size] of QUERIES) {
    const times: number[] = [];
    while (times.length < ROUNDS) {
      const startedAt = performance.now();
      const page = (await (await group.admin(`/instances?${query}&limit=${PAGE}`))?.json()) as Partial<Instances>;
      times.push(performance.now() - startedAt);
      if (page.instances?.length !== size || (page.next !== undefined) !== (size === PAGE))
        throw new Error(`The filter ${query} gave a wrong page: ${JSON.stringify(page).slice(0, 200)}`);
    }
    medians.push(times.sort((a, b) => a - b)[ROUNDS >> 1] ?? NaN);
  }
  return Math.max(...medians);
}
