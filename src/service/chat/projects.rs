use super::{Page, Paging};
use crate::{
    model::{Actor, Code, Error, Label, Project, ProjectId, Result, TenantKey, limits},
    rules::Unfile,
    service::node::{Caller, STEP, Tenant},
};
use futures_util::future::try_join_all;

/// An `id` lets clients go on naming the project as their app does.
pub async fn create(caller: &Caller, id: Option<ProjectId>, name: Label) -> Result<Project> {
    if id.is_some() {
        caller.actor.require_backend("give a project's id")?;
    }
    if id.is_some_and(|id| id.0 as u64 > limits::GREATEST_NUMBER) {
        return Err(Error::invalid("id", format_args!("must be at most {}", limits::GREATEST_NUMBER)));
    }
    let owner = caller.actor.require_user()?;
    check_name(&name)?;
    let tenant = caller.tenant.key;
    let mut db = caller.writer().await?;
    // With the head held, no other node adds a project between the count and the insert.
    db.lock_head(tenant).await?;
    if !caller.actor.is_backend() && db.count_projects(tenant, owner).await? >= limits::PROJECTS_PER_USER {
        return Err(Error::invalid("projects", format_args!("a user may own at most {}", limits::PROJECTS_PER_USER)));
    }
    let made = db.insert_project(tenant, id, owner, &name).await?;
    db.commit().await?;
    made.ok_or_else(|| Code::Conflict.because("id: a project has it already"))
}

pub async fn rename(caller: &Caller, id: ProjectId, name: Option<Label>) -> Result<Project> {
    let project = find(caller, id).await?;
    let Some(name) = name else { return Ok(project) };
    check_name(&name)?;
    caller.writer().await?.rename_project(id, &name).await.map(|()| Project { name, ..project })
}

/// Its conversations stay, without a project.
pub async fn delete(caller: &Caller, id: ProjectId) -> Result<()> {
    find(caller, id).await?;
    let _turn = caller.take_turn(&caller.tenant.shares.writes).await?;
    remove(&caller.tenant, id).await
}

pub(in crate::service) async fn remove(tenant: &Tenant, id: ProjectId) -> Result<()> {
    loop {
        let filed = tenant.store.writer().await?.delete_project(tenant.key, id, STEP).await?;
        if filed.is_empty() {
            return Ok(());
        }
        try_join_all(filed.into_iter().map(|conversation| tenant.run(Actor::Backend, Unfile(conversation)))).await?;
    }
}

/// For its owner and the backend.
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

/// The caller's own, or for the backend the whole tenant's.
pub async fn list(caller: &Caller, paging: Paging) -> Result<Page<Project>> {
    let pager = paging.open("projects", 20, 100)?;
    let mut db = caller.snapshot().await?;
    let projects = db.project_page(caller.tenant.key, caller.actor.user(), pager.after, pager.wanted()).await?;
    pager.page(db.cursor, projects, |last| last.id)
}
