//! Creates, changes and reads tenants, which are the apps that share a hub. These functions work on the database alone,
//! so that the command line can use them. Running nodes notice a change at their next regular look at it.

pub use crate::store::TenantRecord;

use crate::{
    auth,
    crypto::generate_secret,
    model::{Code, Error, Result, TENANT_ID_BYTES, is_tenant_id},
    store::{Db, Store},
};

/// Creates a tenant, and lets `set_up` fill it in before anyone can see it.
pub async fn create<T>(store: &Store, id: &str, set_up: impl FnOnce(&mut TenantRecord) -> Result<T>) -> Result<T> {
    if !is_tenant_id(id) {
        let cause = format!(
            "must be 1 to {TENANT_ID_BYTES} letters, digits, dashes, underscores or dots, and start with a letter or digit"
        );
        return Err(Error::invalid("ID", cause));
    }

    let mut db = store.writer().await?;
    db.begin_write().await?;
    if !db.insert_tenant(id).await? {
        return Err(Error::invalid("ID", format_args!("the tenant {id} exists already")));
    }
    change_and_commit(&mut db, id, set_up).await
}

/// Lets `edit` change the tenant in a transaction, and returns what `edit` does. Nothing is saved if it fails.
pub async fn change<T>(store: &Store, id: &str, edit: impl FnOnce(&mut TenantRecord) -> Result<T>) -> Result<T> {
    let mut db = store.writer().await?;
    db.begin_write().await?;
    change_and_commit(&mut db, id, edit).await
}

async fn change_and_commit<T>(db: &mut Db, id: &str, edit: impl FnOnce(&mut TenantRecord) -> Result<T>) -> Result<T> {
    let mut tenant = db.tenant_for_change(id).await?.ok_or_else(|| unknown(id))?;
    let result = edit(&mut tenant)?;
    tenant.trust.tokens.check().map_err(|cause| Error::invalid("the JWKS URL", cause))?;
    db.save_tenant(&tenant).await?;
    db.commit().await?;
    Ok(result)
}

pub async fn find(store: &Store, id: &str) -> Result<TenantRecord> {
    store.reader().await?.tenant(id).await?.ok_or_else(|| unknown(id))
}

pub async fn list(store: &Store) -> Result<Vec<TenantRecord>> {
    store.reader().await?.tenants().await
}

/// Replaces the secret that users' tokens are signed with, and returns the new one.
pub fn renew_jwt_secret(tenant: &mut TenantRecord) -> String {
    let secret = generate_secret();
    tenant.trust.tokens.secret = Some(secret.clone());
    secret
}

/// Replaces the backend's key, and returns the new one. Only its hash is kept, so this is the one time that it is seen.
pub fn renew_server_key(tenant: &mut TenantRecord) -> String {
    let key = generate_secret();
    tenant.trust.server_key_hash = Some(auth::hash_server_key(&key));
    key
}

fn unknown(id: &str) -> Error {
    Code::NotFound.because(format!("there is no tenant {id}"))
}
