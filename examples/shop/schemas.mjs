export function record (properties) {
  return { type: 'object', properties, required: Object.keys(properties), additionalProperties: false }
}

export const params = record({ id: { type: 'integer', minimum: 1, maximum: 1e9 } })
