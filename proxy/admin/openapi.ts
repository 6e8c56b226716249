import { z } from 'zod';
import { rolesFrom } from './roles.js';
import { ACTOR_HEADER, CHANGE_ID_HEADER, fieldOf, routes, STATUS_OF_CODE, takesJson, type Route } from './routes.js';
import { failure } from './views.js';

type JsonSchema = z.core.JSONSchema.JSONSchema;

const CHANGE_HEADERS = [
  {
    name: ACTOR_HEADER,
    description: 'Who makes the change, percent-encoded. It is recorded in the event, after the name of the token.',
  },
  { name: CHANGE_ID_HEADER, description: 'The same change with the same key is made once, at whichever replica.' },
].map((header) => ({ ...header, in: 'header', schema: { type: 'string' } }));

export function openApiDocument() {
  const paths: Record<string, Record<string, object>> = {};
  for (const [name, route] of Object.entries(routes)) {
    (paths[route.path] ??= {})[route.method.toLowerCase()] = operationOf(name, route);
  }
  const codes = Object.entries(STATUS_OF_CODE).map(([code, status]) => `${status} \`${code}\``);
  return {
    openapi: '3.1.0',
    info: { title: 'Lockstep admin API', version: '1' },
    paths,
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      responses: { failure: { description: codes.join(', '), content: json(schemaOf(failure, 'output')) } },
    },
  };
}

function schemaOf(type: z.ZodType, io: 'input' | 'output'): JsonSchema {
  return { ...z.toJSONSchema(type, { io }), $schema: undefined };
}

function json(schema: JsonSchema) {
  return { 'application/json': { schema } };
}

function answerOf(route: Route): object {
  if (route.download) return { 'application/octet-stream': {} };
  const output = schemaOf(route.output, 'output');
  return output.type === 'string' ? { 'text/plain': { schema: output } } : json(output);
}

/** One alternative for each role that may use the route. The empty one stands for no token. */
function securityOf({ access, isOpenOnLoopback }: Route): object[] {
  if (access === 'open') return [];
  return [...(isOpenOnLoopback ? [{}] : []), ...rolesFrom(access).map((role) => ({ token: [role] }))];
}

function operationOf(operationId: string, route: Route): object {
  const { properties = {}, required = [] } = schemaOf(route.input, 'input');
  const inPath = route.path.split('/').flatMap((segment) => fieldOf(segment) ?? []);
  const fields = Object.entries(properties);
  const parameters = fields
    .filter(([name]) => inPath.includes(name) || !takesJson(route))
    .map(([name, schema]) => ({
      ...{ name, schema },
      in: inPath.includes(name) ? 'path' : 'query',
      required: inPath.includes(name) || required.includes(name),
    }));
  const body: JsonSchema = {
    type: 'object',
    properties: Object.fromEntries(fields.filter(([name]) => !inPath.includes(name))),
    required: required.filter((name) => !inPath.includes(name)),
    additionalProperties: false,
  };
  const isChange = route.method !== 'GET';
  return {
    operationId,
    summary: route.summary,
    security: securityOf(route),
    parameters: isChange ? [...parameters, ...CHANGE_HEADERS] : parameters,
    requestBody: isChange ? { content: route.upload ? { 'application/octet-stream': {} } : json(body) } : undefined,
    responses: {
      200: {
        description: 'Done',
        content: answerOf(route),
      },
      default: { $ref: '#/components/responses/failure' },
    },
  };
}
