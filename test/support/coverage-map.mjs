import { readdirSync } from 'node:fs'

// The tests run the built package, and its source maps lead back to lib/.
const files = ['dist/lib', 'lib'].flatMap((folder) => {
  return readdirSync(folder, { recursive: true }).filter((file) => /(?<!\.d)\.m?[jt]s$/.test(file)).map((file) => `${folder}/${file}`)
})

export default () => files
