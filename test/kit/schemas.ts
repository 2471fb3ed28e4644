// Short ways to write schemas.
export const record = (name, fields, more) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, ...(type?.field ?? { type }) })),
  ...more,
});

/** A field of a record with more than a type. */
export const field = (type, more) => ({ field: { type, ...more } });

export const logical = (type, logicalType, more) => ({ type, logicalType, ...more });

export const proto = (body) => `syntax = "proto3";\n${body}`;
