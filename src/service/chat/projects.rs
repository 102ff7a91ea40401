//! Creates, renames, deletes and lists projects. A project is a folder that one user owns, and that conversations can
//! be filed under. Projects are written directly, and not by commands through the tenant's writer.

use super::{Page, Paging};
use crate::{
    model::{Actor, Code, Error, Label, Project, ProjectId, Result, TenantKey, limits},
    rules::RemoveFromProject,
    service::node::{BULK_ROWS, Caller, Tenant},
};
use futures_util::future::try_join_all;

/// Creates a project for the caller. The backend may choose its `id`, so that clients can go on naming the project as
/// their app does.
pub async fn create(caller: &Caller, id: Option<ProjectId>, name: Label) -> Result<Project> {
    if let Some(id) = id {
        caller.actor.require_backend("give a project's id")?;
        if id.0 as u64 > limits::GREATEST_NUMBER {
            return Err(Error::invalid("id", format_args!("must be at most {}", limits::GREATEST_NUMBER)));
        }
    }
    let owner = caller.actor.require_user()?;
    check_name(&name)?;

    let tenant = caller.tenant.key;
    let mut db = caller.writer().await?;
    // With the tenant's write lock held, no other node adds a project between the count and the insert.
    db.lock_head(tenant).await?;
    if !caller.actor.is_backend() && db.count_projects(tenant, owner).await? >= limits::PROJECTS_PER_USER {
        return Err(Error::invalid("projects", format_args!("a user may own at most {}", limits::PROJECTS_PER_USER)));
    }

    let created = db.insert_project(tenant, id, owner, &name).await?;
    db.commit().await?;
    created.ok_or_else(|| Code::Conflict.because("id: a project has it already"))
}

/// Renames the project. Without a `name`, it returns the project unchanged.
pub async fn rename(caller: &Caller, id: ProjectId, name: Option<Label>) -> Result<Project> {
    let project = find(caller, id).await?;
    let Some(name) = name else { return Ok(project) };
    check_name(&name)?;
    caller.writer().await?.rename_project(id, &name).await?;
    Ok(Project { name, ..project })
}

/// Deletes the project. Its conversations stay, without a project.
pub async fn delete(caller: &Caller, id: ProjectId) -> Result<()> {
    find(caller, id).await?;
    let _permits = caller.acquire(&caller.tenant.shares.writes).await?;
    remove(&caller.tenant, id).await
}

/// Takes the conversations out of a project page by page, and deletes it once it is empty.
pub(in crate::service) async fn remove(tenant: &Tenant, id: ProjectId) -> Result<()> {
    loop {
        // This deletes only an empty project, and otherwise returns some of its conversations.
        let filed = tenant.store.writer().await?.delete_project(tenant.key, id, BULK_ROWS).await?;
        if filed.is_empty() {
            return Ok(());
        }
        let unfile = |conversation| tenant.run(Actor::Backend, RemoveFromProject(conversation));
        try_join_all(filed.into_iter().map(unfile)).await?;
    }
}

/// Returns the project to its owner and to the backend. For anyone else it does not exist.
async fn find(caller: &Caller, id: ProjectId) -> Result<Project> {
    let is_theirs = |(tenant, project): &(TenantKey, Project)| {
        *tenant == caller.tenant.key && caller.actor.user().is_none_or(|user| *user == project.owner_id)
    };
    let found = caller.reader().await?.projects(&[id]).await?.pop().filter(is_theirs);
    found.map(|(_, project)| project).ok_or_else(|| Code::NotFound.because("no such project"))
}

fn check_name(name: &Label) -> Result<()> {
    if name.trim().is_empty() { Err(Error::invalid("name", "must not be blank")) } else { Ok(()) }
}

/// Lists the caller's own projects, or the whole tenant's for the backend, the newest first.
pub async fn list(caller: &Caller, paging: Paging) -> Result<Page<Project>> {
    let pager = paging.open("projects", 20, 100)?;
    let mut db = caller.snapshot().await?;
    let projects = db.project_page(caller.tenant.key, caller.actor.user(), pager.after, pager.rows_to_read()).await?;
    pager.page(db.cursor, projects, |last| last.id)
}
