/** What a schema promises about a value, as far as checking an expression needs it. */
export interface Shape {
  /** Undefined where it may be of several types, null among them. */
  readonly type?: 'string' | 'number' | 'bool' | 'bytes' | 'list' | 'map' | undefined;
  /** Undefined where any field may be there. */
  readonly fieldNames?: readonly string[] | undefined;
  field?(name: string): Shape;
  item?(): Shape;
}

export const ANY: Shape = {};

/** A schema of any kind, compiled. */
export interface EventSchema {
  readonly name: string;
  readonly shape: Shape;
  /** A payload that fits, if the schema names one. */
  readonly example: unknown;
  /** Throws an EventFault that names the first field at fault. */
  validate(value: unknown): void;
}
