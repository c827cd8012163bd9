export class TenantRepository {
  constructor ({ database }) {
    this.database = database
  }

  async find (id) {
    const sql = 'SELECT id, percent_off AS "percentOff" FROM shop.tenants WHERE id = $1'
    const { rows } = await this.database.query(sql, [id])
    return rows[0]
  }
}
