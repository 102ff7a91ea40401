use super::{
    Db,
    db::{Row, sql, values},
};
use crate::model::*;

const PROJECT: &str = "p.id, p.name, p.owner_id";

impl Db {
    pub async fn insert_project(&mut self, tenant: TenantKey, owner: &UserId, name: &Label) -> Result<Project> {
        let insert = "INSERT INTO projects (tenant, owner_id, name) VALUES ($1, $2, $3) RETURNING id, name, owner_id";
        self.one(sql(insert, values![tenant, owner, name]), read_project).await
    }

    /// Those of `ids` that exist, in any tenant.
    pub async fn projects(&mut self, ids: &[ProjectId]) -> Result<Vec<(TenantKey, Project)>> {
        let select = format!("SELECT p.tenant, {PROJECT} FROM v CROSS JOIN projects p WHERE p.id = v.id");
        let query = sql(select, []).over("id", ids.iter().map(|&id| values![id]));
        self.all(query, |row| Ok((row.get()?, read_project(row)?))).await
    }

    /// The newest first: one owner's, or the whole tenant's.
    pub async fn project_page(
        &mut self,
        tenant: TenantKey,
        owner: Option<&UserId>,
        before: Option<ProjectId>,
        limit: usize,
    ) -> Result<Vec<Project>> {
        let mut query = sql(format!("SELECT {PROJECT} FROM projects p WHERE tenant = $1"), values![tenant, limit]);
        query.and("owner_id =", owner);
        query.and("id <", before);
        query.push("ORDER BY id DESC LIMIT $2");
        self.all(query, read_project).await
    }
}

fn read_project(row: &mut Row) -> Result<Project> {
    Ok(Project { id: row.get()?, name: row.get()?, owner_id: row.get()? })
}
