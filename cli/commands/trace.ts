import type { Command } from 'commander';
import type { TraceView } from '../../proxy/admin/views.js';
import { adminCommand, withAdmin, type AdminOptions } from '../admin.js';
import { examples } from '../options.js';
import { print, shortVersion, table, time } from '../output.js';
import { instanceTable } from './instances.js';
import { messageTable } from './messages.js';

export function registerTrace(program: Command): void {
  adminCommand(program, 'trace')
    .description('Show what happened to a request: votes, calls, attempts, timers and timings.')
    .argument('<id>', 'a request id, a correlation value or an instance number; "#17" is always the instance')
    .addHelpText('after', examples('trace order-1042 --state .lockstep'))
    .action(async (id: string, options: AdminOptions) => {
      print(options, await withAdmin(options, (client) => client.call('trace', { id })), describe);
    });
}

function describe(view: TraceView): string {
  const { others, next, unmatched } = view;
  const more =
    next === undefined ? '' : `\nFor more, run "lockstep instances" with --correlation and --before ${next}.`;
  const sections = [
    describeInstance(view),
    others && `Other instances with this correlation value:\n${instanceTable(others)}${more}`,
    unmatched && `Messages with this value that no instance has taken:\n${messageTable(unmatched)}`,
  ];
  return sections.filter(Boolean).join('\n\n');
}

function describeInstance({ request, instance, traceparent, timeline, lostVotes }: TraceView): string {
  const lines: string[] = [];
  if (request) {
    lines.push(
      `Request ${request.id} for ${request.service}/${request.operation}, ${time(request.at)}: ${request.state}`,
    );
  }
  if (!instance) return lines.join('\n');
  const { number, process, version, state, startedAt, waitsFor } = instance;
  lines.push(`Instance ${number} of ${process} (version ${shortVersion(version)}), ${time(startedAt)}: ${state}`);
  if (traceparent) lines.push(`traceparent ${traceparent}`);
  const rows = timeline.map(({ at, durationMs, kind, text, trouble }) => [
    `+${at - startedAt} ms`,
    durationMs === undefined ? '' : `${durationMs} ms`,
    trouble ? `${kind} !` : kind,
    text,
  ]);
  lines.push('', table(['AT', 'TOOK', 'STEP', 'WHAT'], rows), ...waitsFor.map((what) => `Waits for: ${what}`));
  for (const { replica, key, where, agreed, own } of lostVotes) {
    const side = (name: string, text: string) => `  ${name.padEnd(9)}${text.replaceAll('\n', `\n${' '.repeat(11)}`)}`;
    lines.push(
      '',
      `${replica} lost the vote on ${key}:${where ? ` ${where}` : ''}`,
      side('agreed:', agreed),
      side('its own:', own),
    );
  }
  return lines.join('\n');
}
