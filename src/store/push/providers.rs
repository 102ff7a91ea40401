//! The queries for a tenant's push providers, the services that carry its notifications to devices. Each row holds the
//! provider's credentials, sealed (encrypted), and how its last pushes went.

use super::{HISTORY, read_history};
use crate::{
    model::{ProviderName, PushProvider, Result, TenantKey, Timestamp},
    store::{
        Db,
        db::{Row, sql, values},
    },
};
use serde_json::Value;

impl Db {
    /// Returns the tenant's providers in the order of their names, or only the one called `name`.
    pub async fn push_providers(&mut self, tenant: TenantKey, name: Option<ProviderName>) -> Result<Vec<PushProvider>> {
        let select =
            format!("SELECT name, set_at, {HISTORY}, sealed_credentials FROM push_providers WHERE tenant = $1");
        let mut query = sql(select, values![tenant]);
        query.and("name =", name);
        query.push("ORDER BY name");
        let mut rows = self.rows(query).await?;

        let read = |row: &mut Row| {
            let name = row.get()?;
            let set_at = row.get()?;
            let history = read_history(row)?;
            let credentials = self.keys().open_json(&credentials_owner(tenant, name), &row.get::<Vec<u8>>()?)?;
            let healthy = history.last_error_at <= history.last_delivered_at;
            Ok(PushProvider { name, healthy, set_at, history, credentials })
        };
        rows.iter_mut().map(read).collect()
    }

    /// Stores a provider's credentials, unless it has some already.
    pub async fn add_push_provider(
        &mut self,
        tenant: TenantKey,
        name: ProviderName,
        credentials: &Value,
    ) -> Result<()> {
        self.insert_push_provider("DO NOTHING", tenant, name, credentials).await
    }

    /// Stores a provider's credentials in place of any earlier ones, and forgets how pushes went with those.
    pub async fn set_push_provider(
        &mut self,
        tenant: TenantKey,
        name: ProviderName,
        credentials: &Value,
    ) -> Result<()> {
        let replace =
            "DO UPDATE SET sealed_credentials = $3, set_at = $4, delivered_at = NULL, error_at = NULL, error = NULL";
        self.insert_push_provider(replace, tenant, name, credentials).await
    }

    async fn insert_push_provider(
        &mut self,
        on_conflict: &str,
        tenant: TenantKey,
        name: ProviderName,
        credentials: &Value,
    ) -> Result<()> {
        let sealed = self.keys().seal_json(&credentials_owner(tenant, name), credentials)?;
        let insert = format!(
            "INSERT INTO push_providers (tenant, name, sealed_credentials, set_at) VALUES ($1, $2, $3, $4)
             ON CONFLICT (tenant, name) {on_conflict}"
        );
        self.execute(sql(insert, values![tenant, name, sealed, Timestamp::now()])).await
    }

    pub async fn delete_push_provider(&mut self, tenant: TenantKey, name: ProviderName) -> Result<()> {
        self.execute(sql("DELETE FROM push_providers WHERE tenant = $1 AND name = $2", values![tenant, name])).await
    }

    /// Seals each provider's credentials anew, with the current key. Those that were replaced meanwhile are left alone.
    pub async fn reseal_push_providers(&mut self, tenant: TenantKey) -> Result<()> {
        for PushProvider { name, set_at, credentials, .. } in self.push_providers(tenant, None).await? {
            let update =
                "UPDATE push_providers SET sealed_credentials = $4 WHERE tenant = $1 AND name = $2 AND set_at = $3";
            let sealed = self.keys().seal_json(&credentials_owner(tenant, name), &credentials)?;
            self.execute(sql(update, values![tenant, name, set_at, sealed])).await?;
        }
        Ok(())
    }
}

/// Returns what a provider's secret is bound to when it is sealed, so that it cannot be opened in another row.
fn credentials_owner(tenant: TenantKey, name: ProviderName) -> Vec<u8> {
    format!("{} credentials of tenant {}", name.as_str(), tenant.0).into_bytes()
}
