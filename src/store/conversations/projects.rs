use crate::{
    model::{ConversationId, Label, Project, ProjectId, Result, TenantKey, UserId},
    store::{
        Db,
        db::{Row, sql, values},
    },
};

const PROJECT: &str = "p.id, p.name, p.owner_id";

impl Db {
    /// `None` if the id is given, and any tenant has it.
    pub async fn insert_project(
        &mut self,
        tenant: TenantKey,
        id: Option<ProjectId>,
        owner: &UserId,
        name: &Label,
    ) -> Result<Option<Project>> {
        let (mut column, mut number) = if id.is_some() { (", id", ", $4") } else { ("", "") };
        loop {
            let insert = format!(
                "INSERT INTO projects (tenant, owner_id, name{column}) VALUES ($1, $2, $3{number})
                ON CONFLICT DO NOTHING RETURNING id, name, owner_id"
            );
            let made = self.optional(sql(insert, values![tenant, owner, name, id]), read_project).await?;
            if made.is_some() || id.is_some() {
                return Ok(made);
            }
            // Postgres's counter has met an id that was given.
            (column, number) = (", id", ", (SELECT max(id) + 1 FROM projects)");
        }
    }

    pub async fn count_projects(&mut self, tenant: TenantKey, owner: &UserId) -> Result<i64> {
        let count = "SELECT count(*) FROM projects WHERE tenant = $1 AND owner_id = $2";
        self.one(sql(count, values![tenant, owner]), |row| row.get()).await
    }

    pub async fn rename_project(&mut self, id: ProjectId, name: &Label) -> Result<()> {
        self.execute(sql("UPDATE projects SET name = $2 WHERE id = $1", values![id, name])).await
    }

    /// Deletes the project if it is empty, and otherwise gives up to `limit` of its conversations. It holds the
    /// tenant's head meanwhile, so that none is being filed under it.
    pub async fn delete_project(
        &mut self,
        tenant: TenantKey,
        id: ProjectId,
        limit: usize,
    ) -> Result<Vec<ConversationId>> {
        self.lock_head(tenant).await?;
        let select = "SELECT id FROM conversations WHERE project_id = $1 AND tenant + 0 = $2 LIMIT $3";
        let filed = self.all(sql(select, values![id, tenant, limit]), |row| row.get()).await?;
        if filed.is_empty() {
            self.execute(sql("DELETE FROM projects WHERE id = $1 AND tenant + 0 = $2", values![id, tenant])).await?;
            self.outdate_caches(tenant).await?;
        }
        self.commit().await.map(|()| filed)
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
