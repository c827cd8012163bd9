export class UserRepository {
  constructor ({ database }) {
    this.database = database
  }

  async findMany (ids) {
    const { rows } = await this.database.query('SELECT id, name, email FROM shop.users WHERE id = ANY($1)', [ids])
    return rows
  }

  /** Resolves to the changed row, or to `undefined` if there is none. */
  async rename (id, name) {
    const sql = 'UPDATE shop.users SET name = $2 WHERE id = $1 RETURNING id, name, email'
    const { rows } = await this.database.query(sql, [id, name])
    return rows[0]
  }
}
