// test:full runs the HTTP tests on the oldest Fastify 5 too, which lacks some options.
import Fastify from 'fastify'

const SAMPLES = { handlerTimeout: 1000, routerOptions: {} }

export function fastifyHas (option) {
  return option in Fastify({ [option]: SAMPLES[option] }).initialConfig
}
