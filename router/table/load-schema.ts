import { parseDocument, isNode } from 'yaml';
import { errorText } from '../error-text.js';
import { InvalidSchema, compileJsonSchema } from '../formats/json-schema.js';
import type { EventSchema } from '../formats/shape.js';
import { UnreadableFile, readTextFile } from '../text-file.js';
import { shortPath, type Position } from './problems.js';
import type { YamlFile } from './yaml-file.js';
import { parse as parseWithPositions } from 'lossless-json';

/** Reads and compiles one entry of `schemas`. Its problems are reported at their place in the schema's own file. */
export function loadSchema(name: string, file: string, table: YamlFile): EventSchema | undefined {
  let text = '';
  try {
    text = readTextFile(file);
    return compileJsonSchema(name, JSON.parse(text));
  } catch (error) {
    if (error instanceof UnreadableFile && error.line === 1) {
      table.report(
        ['schemas', name, 'file'],
        `cannot read ${shortPath(file)}: ${error.message}. Paths are relative to the table.`,
      );
    } else {
      table.problems.push({ file, path: '', ...locate(error, text) });
    }
    return undefined;
  }
}

function locate(error: unknown, text: string): Position & { message: string } {
  if (error instanceof UnreadableFile) return { line: error.line, column: 1, message: `${error.message}.` };
  if (error instanceof InvalidSchema) {
    // JSON is YAML, and that parser knows where each value stands.
    const node = parseDocument(text).getIn(error.steps, true);
    return { ...positionAt(text, isNode(node) ? (node.range?.[0] ?? 0) : 0), message: `${error.message}.` };
  }
  const syntax = syntaxError(text);
  if (syntax)
    return {
      ...positionAt(text, syntax.offset),
      message: `this is not valid JSON: ${syntax.cause}. JSON has no comments or trailing commas.`,
    };
  const { missingRef } = error as { missingRef?: string };
  return {
    ...positionAt(text, missingRef ? Math.max(0, text.indexOf(missingRef)) : 0),
    message: `the schema cannot be compiled: ${errorText(error)}.`,
  };
}

/** The built-in parser does not always say where it stopped. */
function syntaxError(text: string): { cause: string; offset: number } | undefined {
  try {
    parseWithPositions(text);
    return undefined;
  } catch (error) {
    const [, cause = errorText(error), offset = 0] = /^(.*) at position (\d+)$/s.exec(errorText(error)) ?? [];
    return { cause, offset: Number(offset) };
  }
}

function positionAt(text: string, offset: number): Position {
  const lines = text.slice(0, offset).split('\n');
  return { line: lines.length, column: (lines.at(-1) as string).length + 1 };
}
