import { EXIT_FAULT } from '../../../common/sites.js';
import { formatQName, sameQName, type QName, type XmlElement } from '../../../common/xml/index.js';
import { findDeclaration, typeOf } from '../../bpel/declarations.js';
import { sequence } from '../../bpel/statements.js';
import { bodyOf, bpel, elementsIn, isBpel } from '../../bpel/tree.js';
import { distinct } from '../../manifest/values.js';
import { BPEL } from '../../namespaces.js';
import { faultNameOf, throwExit } from '../exchanges.js';
import type { Rewrite } from '../rewrite.js';
import { assign, choose, lockstepName, scopeWith, throwFault } from '../syntax.js';
import type { Slots } from './slots.js';

/** What ODE throws by itself in an instrumented process, other than from its extension functions. */
const ENGINE_FAULTS = [
  ...['selectionFailure', 'uninitializedVariable', 'subLanguageExecutionFault', 'uninitializedPartnerRole'],
  ...['invalidExpressionValue', 'invalidBranchCondition'],
];

interface Fault {
  name: QName;
  /** The type of its data, if it has any. */
  type?: ReturnType<typeof typeOf>;
}

/** How a run gets back into a fault handler. */
export interface Reentry {
  /** Adds the fault that the handler has caught to the state. It must run in that handler, and in no other inside it. */
  save?: XmlElement;
  /** Throws that fault again. */
  raise: XmlElement;
}

/**
 * A handler is entered only by a fault, and may rethrow it later. BPEL cannot ask what was caught, so the handler rethrows
 * into a list of every fault that it could be. One that is not on the list ends the attempt to save.
 */
export class Faults {
  readonly #rewrite: Rewrite;
  readonly #slots: Slots;
  readonly #sources = new Map<XmlElement, Fault[]>();

  constructor(rewrite: Rewrite, slots: Slots) {
    this.#rewrite = rewrite;
    this.#slots = slots;
    for (const element of elementsIn(rewrite.root, 'throw', 'empty')) this.#sources.set(element, this.#from(element));
  }

  reentryOf(handler: XmlElement, scope: XmlElement): Reentry {
    const isRethrown = elementsIn(handler, 'rethrow').some((each) => each.ancestors().find(isHandler) === handler);
    const takesAny = !handler.attribute('faultName') && !handler.attribute('faultVariable');
    if (takesAny && !isRethrown) return { raise: throwFault(lockstepName('resume')) };

    const data = this.#rewrite.nameFor('SavedFault');
    const cases = this.#candidates(handler, scope).map(({ name: faultName, type }) => {
      const slot = { holds: 'fault', name: formatQName(faultName), scope: handler.origin?.path } as const;
      const cell = this.#slots.add({ ...slot, ...(!type && { takesText: true }) }, scope);
      const typed = type && { faultVariable: data, faultMessageType: type.messageType, faultElement: type.element };
      const write = type ? this.#slots.write(cell, data) : this.#slots.writeEmpty(cell);
      const raise = type
        ? scopeWith(
            [bpel('variable', { name: data, ...type })],
            sequence(orExit(assign(this.#slots.read(cell, data))), bpel('throw', { faultName, faultVariable: data })),
          )
        : throwFault(faultName);
      return {
        catcher: bpel('catch', { faultName, ...typed }, assign(write)),
        condition: this.#slots.has(cell),
        raise,
      };
    });
    const catchers = [...cases.map(({ catcher }) => catcher), bpel('catchAll', {}, throwExit())];
    const branches = cases.map(({ condition, raise }): [string, XmlElement] => [condition, raise]);
    return {
      save: bpel('scope', {}, bpel('faultHandlers', {}, catchers), bpel('rethrow')),
      raise: branches.length > 0 ? choose(branches, throwExit()) : throwExit(),
    };
  }

  /** Each name comes with every type that it has anywhere in the process, since a catch without a type would take them all. */
  #candidates(handler: XmlElement, scope: XmlElement): Fault[] {
    const body = bodyOf(scope) ?? scope;
    const standard = ENGINE_FAULTS.map((local): Fault => ({ name: { namespace: BPEL, local } }));
    const everywhere = distinct([...standard, ...[...this.#sources.values()].flat()], keyOf);
    const inside = [body, ...elementsIn(body)];
    const passesOn = scope.ancestors().some(isHandler) && inside.some((each) => isBpel(each, 'rethrow'));
    const possible = passesOn ? everywhere : [...standard, ...inside.flatMap((each) => this.#sources.get(each) ?? [])];
    const caught = handler.qualifiedAttribute('faultName');
    const names = caught ? [caught] : distinct(possible, ({ name }) => formatQName(name)).map(({ name }) => name);
    return names.flatMap((name) => {
      const variants = everywhere.filter((each) => sameQName(each.name, name));
      if (variants.length === 0) return [{ name }];
      return canTellApart(variants) ? variants : [];
    });
  }

  #from(element: XmlElement): Fault[] {
    const name = element.qualifiedAttribute('faultName');
    const variable = findDeclaration('variable', element.attribute('faultVariable') ?? '', element);
    if (name) return [{ name, type: variable && typeOf(variable) }];
    const { verdicts = [], faults = [] } = this.#rewrite.exchanges.get(element) ?? {};
    return [
      ...verdicts.filter((verdict) => verdict !== EXIT_FAULT).map((verdict) => ({ name: faultNameOf(verdict) })),
      ...faults.flatMap((fault) => [
        { name: fault.name },
        { name: fault.name, type: { messageType: fault.message.name } },
      ]),
    ];
  }
}

/** A fault on the way back must not reach the author's handlers, which would go on from half a state. */
export function orExit(activity: XmlElement): XmlElement {
  return bpel('scope', {}, bpel('faultHandlers', {}, bpel('catchAll', {}, throwExit())), activity);
}

function isHandler(element: XmlElement): boolean {
  return isBpel(element, 'catch', 'catchAll');
}

function keyOf({ name, type }: Fault): string {
  const types = [type?.messageType, type?.element, type?.type];
  return JSON.stringify([name, ...types].map((each) => each && formatQName(each)));
}

/** ODE lets a catch of an element take a message and the reverse, and has no catch for data of a schema type. */
function canTellApart(variants: Fault[]): boolean {
  const types = variants.flatMap(({ type }) => type ?? []);
  return types.every(({ messageType }) => messageType) || types.every(({ element }) => element);
}
