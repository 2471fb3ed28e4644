import { errorText } from '../error-text.js';
import type { Expression } from '../expressions/expression.js';
import type { Format } from '../formats/decode.js';
import type { Step } from '../formats/field-path.js';
import { ANY, type Shape } from '../formats/shape.js';
import { isOwnHeader } from '../headers/envelope.js';
import type { Destination } from '../plan/destination.js';
import { buildSet, parsePath, remove, type Edit } from '../plan/edit.js';
import type { Scope } from '../plan/scope.js';
import { buildTransform, type Builder, type Tree } from '../plan/transform.js';
import { evaluateText } from '../plan/values.js';
import { suggest } from '../suggest.js';
import { TopicTemplate, type Slot } from '../topics/template.js';
import { checkProtocolKeys, lookUp, type TableContext } from './context.js';
import type { ExpressionCompiler } from './expression-compiler.js';
import type { DestinationSettings } from './schema.js';
import type { Broker } from './table.js';
import { valueAt } from './validate.js';

/** What a destination needs from its route. */
export interface RouteContext extends TableContext {
  readonly route: string;
  readonly expressions: ExpressionCompiler;
  readonly format: Format;
  readonly shape: Shape;
  /** The names of the source's `{name...}` captures. */
  readonly restCaptures: readonly string[];
}

export function compileDestination(
  name: string,
  settings: DestinationSettings,
  context: RouteContext,
): Destination | undefined {
  const { yaml, route, expressions } = context;
  const at = ['to', name];
  const broker = lookUp(yaml, 'brokers', context.brokers, settings.broker, ['routes', route, ...at, 'broker']);
  if (broker) checkProtocolKeys(context, broker, 'to', ['routes', route, ...at]);
  const parts = {
    when: expressions.condition(settings.when, [...at, 'when']),
    key: expressions.optional(settings.key, [...at, 'key']),
    headers: compileHeaders(settings.headers ?? {}, [...at, 'headers'], broker, expressions),
    payload: compilePayload(settings, at, context),
    format: settings.format ?? context.format,
    rate: settings.rate,
  };
  const topic = broker && compileTopic(settings.topic, [...at, 'topic'], broker, context);
  const deduplicates =
    broker?.capabilities.duplicateWindow !== undefined ||
    valueAt(yaml.value, ['routes', route, 'dedupe']) !== undefined;
  return topic && { name, deduplicates, hop: `${context.mesh}/${route}/${name}`, broker, settings, topic, ...parts };
}

function compileTopic(
  text: string,
  at: Step[],
  broker: Broker,
  { expressions, restCaptures }: RouteContext,
): TopicTemplate<Scope> | undefined {
  const slot = (source: string, offset: number): Slot<Scope> => {
    const expression = expressions.value(source.replace(/\.\.\.$/, ''), at, offset);
    const [variable, capture] = expression.path ?? [];
    const spreads = variable === 'params' && restCaptures.includes(capture as string);
    return {
      spreads,
      value: (scope) => (spreads && scope.captures.get(capture as string)) || evaluateText(expression, scope),
    };
  };
  try {
    return new TopicTemplate(text, broker.protocol.wire.topics, slot);
  } catch (error) {
    expressions.report(at, errorText(error));
    return undefined;
  }
}

function compileHeaders(
  headers: Record<string, string>,
  at: Step[],
  broker: Broker | undefined,
  expressions: ExpressionCompiler,
): Map<string, Expression> {
  const compiled = new Map<string, Expression>();
  for (const [name, source] of Object.entries(headers)) {
    if (isOwnHeader(name) || broker?.protocol.wire.isControlHeader(name)) {
      expressions.report([...at, name], 'this name is kept for Meshyard or the broker itself. Choose another.');
    }
    compiled.set(name, expressions.value(source, [...at, name]));
  }
  return compiled;
}

function compilePayload(settings: DestinationSettings, at: Step[], context: RouteContext): Builder | undefined {
  const { expressions, format } = context;
  const edits: Edit[] = [];
  if (settings.set)
    edits.push(buildSet(expressions.tree(settings.set, [...at, 'set']) as Map<string, Tree<Expression>>));
  const shape = settings.transform === undefined && !settings.set ? context.shape : ANY;
  for (const [index, text] of (settings.remove ?? []).entries())
    edits.push(compileRemove(text, [...at, 'remove', index], shape, expressions));

  if (settings.transform === undefined && edits.length > 0 && format !== 'json') {
    expressions.report(
      [...at, settings.set ? 'set' : 'remove'],
      `a payload in ${format} format has no fields to edit. Use \`transform\`.`,
    );
  }
  const converts = settings.format !== undefined && settings.format !== format && settings.format !== 'bytes';
  if (settings.transform === undefined && edits.length === 0 && !converts) return undefined;
  const start: Builder =
    settings.transform === undefined
      ? (scope) => scope.document.spelled
      : buildTransform(expressions.tree(settings.transform, [...at, 'transform']));
  return edits.length === 0 ? start : (scope) => edits.reduce((value, edit) => edit(value, scope), start(scope));
}

/** A typo here would let through the very field that was to stay behind, so the schema has a say. */
function compileRemove(text: string, at: Step[], payload: Shape, expressions: ExpressionCompiler): Edit {
  const steps = parsePath(text);
  if (!steps) expressions.report(at, 'expected a path such as customer.email, items[0] or items[*].cost.');
  let shape = payload;
  for (const step of steps ?? []) {
    if (typeof step === 'string' && shape.type === 'list') {
      expressions.report(at, `"${step}" follows a list. Put [*] before it, for every item.`);
    } else if (typeof step === 'string' && shape.fieldNames && !shape.fieldNames.includes(step)) {
      expressions.report(at, `the schema has no field "${step}". ${suggest(step, shape.fieldNames)}`);
    }
    shape = (typeof step === 'string' ? shape.field?.(step) : shape.item?.()) ?? ANY;
  }
  return (value) => remove(value, steps ?? []);
}
