//! The route that gives a tenant's backend its usage figures, which the console shows.

use crate::{
    model::Result,
    service::{
        admin::stats::{self, Stats},
        node::Caller,
    },
};
use axum::Json;

/// Get the users online and the messages a day
///
/// For the backend.
#[utoipa::path(get, path = "/v1/stats", tag = "Operations", responses((status = 200, description = "The figures", body = Stats)))]
pub async fn get_stats(caller: Caller) -> Result<Json<Stats>> {
    stats::get(&caller).await.map(Json)
}
