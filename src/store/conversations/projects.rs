//! The queries for projects, the named folders that a user can file conversations under. A project's id is a number
//! that is unique across all tenants.
//!
//! A query that ends in `.over(columns, rows)` can read those rows as the table `v`. Writing `column + 0` keeps the
//! planner away from that column's index, where another index is better.

use crate::{
    model::{ConversationId, Label, Project, ProjectId, Result, TenantKey, UserId},
    store::{
        Db,
        db::{Row, sql, values},
    },
};

/// The columns that [`read_project`] reads, from the table `p`.
const PROJECT: &str = "p.id, p.name, p.owner_id";

impl Db {
    /// Creates a project. Returns `None` if `id` is given and a project of any tenant has it already.
    pub async fn insert_project(
        &mut self,
        tenant: TenantKey,
        id: Option<ProjectId>,
        owner: &UserId,
        name: &Label,
    ) -> Result<Option<Project>> {
        // Without a given id, the first try leaves the id to the database's counter.
        let (mut id_column, mut id_value) = if id.is_some() { (", id", ", $4") } else { ("", "") };
        loop {
            let insert = format!(
                "INSERT INTO projects (tenant, owner_id, name{id_column}) VALUES ($1, $2, $3{id_value})
                 ON CONFLICT DO NOTHING
                 RETURNING id, name, owner_id"
            );
            let inserted = self.optional(sql(insert, values![tenant, owner, name, id]), read_project).await?;
            if inserted.is_some() || id.is_some() {
                return Ok(inserted);
            }

            // Postgres's counter has run into an id that a caller chose, so the next try goes past the highest.
            id_column = ", id";
            id_value = ", (SELECT max(id) + 1 FROM projects)";
        }
    }

    pub async fn count_projects(&mut self, tenant: TenantKey, owner: &UserId) -> Result<i64> {
        let count = "SELECT count(*) FROM projects WHERE tenant = $1 AND owner_id = $2";
        self.one(sql(count, values![tenant, owner]), |row| row.get()).await
    }

    pub async fn rename_project(&mut self, id: ProjectId, name: &Label) -> Result<()> {
        self.execute(sql("UPDATE projects SET name = $2 WHERE id = $1", values![id, name])).await
    }

    /// Deletes the project if it is empty, and otherwise returns up to `limit` of its conversations. It takes the
    /// tenant's write lock meanwhile, so that no conversation is being filed under the project.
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
        self.commit().await?;
        Ok(filed)
    }

    /// Returns those of `ids` that exist in any tenant, each with its tenant.
    pub async fn projects(&mut self, ids: &[ProjectId]) -> Result<Vec<(TenantKey, Project)>> {
        let select = format!("SELECT p.tenant, {PROJECT} FROM v CROSS JOIN projects p WHERE p.id = v.id");
        let query = sql(select, []).over("id", ids.iter().map(|&id| values![id]));
        self.all(query, |row| Ok((row.get()?, read_project(row)?))).await
    }

    /// Returns the projects of `owner`, or else of the whole tenant, the newest first.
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
