/** One definition, which several folders of routes use. */
export function productCache (db) {
  return { get: (id) => db.get(`product ${id}`) }
}
