import { createRequire } from 'node:module';
import type { Ajv, ErrorObject, Options } from 'ajv';
import { RE2JS } from 're2js';
import { EventFault } from '../event-fault.js';
import { clip } from '../printable.js';
import { isRecord } from './encode.js';
import { fieldPath, type Step } from './field-path.js';
import { jsonSchemaShape, pointerSteps } from './json-schema-shape.js';
import type { EventSchema } from './shape.js';

// Each draft is a module of its own, and a table should not pay for the ones it does not use.
const require = createRequire(import.meta.url);

const DRAFTS = { 'draft-07': 'ajv', '2019-09': 'ajv/dist/2019.js', '2020-12': 'ajv/dist/2020.js' };

/** The schema is no valid JSON Schema. */
export class InvalidSchema extends Error {
  readonly steps: readonly string[];

  constructor(message: string, steps: readonly string[] = []) {
    super(message);
    this.steps = steps;
  }
}

/** A `pattern` runs in linear time, unless it needs what only a backtracking engine has, such as look-ahead. */
function linearRegExp(pattern: string, flags: string): { test(text: string): boolean; toString(): string } {
  const native = new RegExp(pattern, flags);
  try {
    const linear = RE2JS.compile(RE2JS.translateRegExp(pattern));
    return { test: (text) => linear.matcher(text).find(), toString: () => native.toString() };
  } catch {
    return native;
  }
}

const OPTIONS: Options = {
  strict: false,
  strictNumbers: true,
  ownProperties: true,
  validateSchema: false,
  logger: false,
  code: { regExp: Object.assign(linearRegExp, { code: 'linearRegExp' }) },
};

export function compileJsonSchema(name: string, schema: unknown): EventSchema {
  if (!isRecord(schema)) throw new InvalidSchema('a JSON Schema must be an object, such as { "type": "object" }');
  const { $schema: draft = 'draft-07', ...rules } = schema;
  const ajv = ajvFor(draft);
  if (!ajv.validateSchema(rules)) {
    const error = ajv.errors?.[0] as ErrorObject;
    throw new InvalidSchema(
      `${error.instancePath || 'the schema'} ${describe(error)}`,
      pointerSteps(error.instancePath),
    );
  }
  // With `$async`, a failed validation would be a rejected promise, which reads as true.
  const validate = ajv.compile({ ...rules, $async: false });
  return {
    name,
    shape: jsonSchemaShape(schema),
    example: Array.isArray(schema.examples) ? schema.examples[0] : undefined,
    validate(value) {
      if (!validate(value)) throw faultOf(name, validate.errors?.at(-1) as ErrorObject);
    },
  };
}

function ajvFor(draft: unknown): Ajv {
  const module = Object.entries(DRAFTS).find(([label]) => String(draft).includes(label))?.[1];
  if (!module)
    throw new InvalidSchema(
      `$schema names a draft that is not supported. Use one of ${Object.keys(DRAFTS).join(', ')}`,
      ['$schema'],
    );
  const ajv = new (require(module) as new (options: Options) => Ajv)(OPTIONS);
  (require('ajv-formats') as (ajv: Ajv) => void)(ajv);
  return ajv;
}

function faultOf(schema: string, error: ErrorObject): EventFault {
  const steps: Step[] = pointerSteps(error.instancePath).map((step) => (/^\d+$/.test(step) ? Number(step) : step));
  const { missingProperty, additionalProperty } = error.params as Record<string, string | undefined>;
  const own = missingProperty ?? additionalProperty;
  const field = fieldPath(own === undefined ? steps : [...steps, own]);
  const what = own === undefined ? describe(error) : missingProperty === undefined ? 'is not allowed' : 'is missing';
  return new EventFault('schema', `${clip(field, 200)} ${what} (schema "${schema}")`, field);
}

function describe(error: ErrorObject): string {
  const { allowedValues } = error.params as { allowedValues?: unknown[] };
  return allowedValues ? `must be one of ${clip(JSON.stringify(allowedValues), 200)}` : (error.message ?? 'is invalid');
}
