// The code is CommonJS, so that `import` and `require` share one copy of it. This gives `import` its default export.
export type * from './index.js'
export {
  aroundTransaction, ascPlugin, ascPlugin as default, createCache, errorCodes, fromAbstractCache, memoryLayer,
  redisLayer, toAbstractCache
} from './index.js'
