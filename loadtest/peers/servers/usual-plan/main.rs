//! A server to compare the hub's listing with. It builds the first page of a user's conversations in the usual way: one
//! query for the page, then a last-message query and a COUNT for each row. It uses the hub's own libraries, with
//! prepared statements, so that only the plan differs.
//!
//! usage: DATABASE_URL=… JWT_SECRET=… usual-plan PORT

use anyhow::{Context, Result};
use axum::{
    Json, Router,
    extract::State,
    http::{HeaderMap, StatusCode, header::AUTHORIZATION},
    routing::get,
    serve::ListenerExt,
};
use jsonwebtoken::{DecodingKey, Validation};
use serde::{Deserialize, Serialize, Serializer};
use sqlx::{FromRow, PgPool, postgres::PgPoolOptions};
use std::{net::Ipv4Addr, sync::Arc};
use uuid::Uuid;

const PAGE: &str = "
    SELECT c.*, m.read_seq, m.pinned, m.muted
    FROM usual.members m JOIN usual.conversations c ON c.id = m.conversation_id
    WHERE m.user_id = $1 AND NOT m.archived ORDER BY c.last_message_at DESC LIMIT 20";
const MEMBERS: &str = "
    SELECT m.conversation_id, m.role, m.read_seq, m.joined_at, u.*
    FROM usual.members m JOIN usual.users u ON u.id = m.user_id WHERE m.conversation_id = ANY($1)";
const LAST_MESSAGE: &str = "
    SELECT * FROM usual.messages WHERE conversation_id = $1 AND deleted_at IS NULL ORDER BY seq DESC LIMIT 1";
const UNREAD: &str = "
    SELECT count(*) FROM usual.messages
    WHERE conversation_id = $1 AND seq > $2 AND sender_id <> $3 AND deleted_at IS NULL";

#[derive(Serialize)]
struct Page {
    items: Vec<Conversation>,
}

#[derive(FromRow, Serialize)]
#[serde(rename_all = "camelCase")]
struct Conversation {
    id: Uuid,
    #[serde(rename = "type")]
    kind: String,
    title: Option<String>,
    status: String,
    context_type: Option<String>,
    context_id: Option<String>,
    last_seq: i64,
    #[serde(serialize_with = "time")]
    created_at: i64,
    #[serde(serialize_with = "time")]
    last_message_at: i64,
    #[sqlx(flatten)]
    me: Me,
    #[sqlx(skip)]
    members: Vec<Member>,
    #[sqlx(skip)]
    last_message: Option<Message>,
}

#[derive(FromRow, Serialize)]
#[serde(rename_all = "camelCase")]
struct Me {
    read_seq: i64,
    pinned: bool,
    muted: bool,
    #[sqlx(skip)]
    unread_count: i64,
}

#[derive(FromRow, Serialize)]
#[serde(rename_all = "camelCase")]
struct Member {
    #[serde(skip)]
    conversation_id: Uuid,
    id: String,
    username: Option<String>,
    display_name: Option<String>,
    avatar_url: Option<String>,
    role: String,
    read_seq: i64,
    #[serde(serialize_with = "time")]
    joined_at: i64,
}

#[derive(FromRow, Serialize)]
#[serde(rename_all = "camelCase")]
struct Message {
    id: Uuid,
    conversation_id: Uuid,
    seq: i64,
    sender_id: String,
    client_id: Option<String>,
    #[serde(rename = "type")]
    kind: String,
    body: String,
    #[serde(serialize_with = "time")]
    created_at: i64,
}

#[derive(Deserialize)]
struct Claims {
    sub: String,
}

struct App {
    pool: PgPool,
    key: DecodingKey,
    validation: Validation,
}

#[tokio::main]
async fn main() -> Result<()> {
    let port: u16 = std::env::args().nth(1).context("usage: usual-plan PORT")?.parse()?;
    let variable = |name| std::env::var(name).context(name);
    let pool = PgPoolOptions::new().test_before_acquire(false).connect(&variable("DATABASE_URL")?).await?;
    let key = DecodingKey::from_secret(variable("JWT_SECRET")?.as_bytes())?;
    let app = Arc::new(App { pool, key, validation: Validation::default() });
    let listener = tokio::net::TcpListener::bind((Ipv4Addr::LOCALHOST, port)).await?;
    let router = Router::new().route("/v1/conversations", get(list)).with_state(app);
    Ok(axum::serve(listener.tap_io(|tcp| _ = tcp.set_nodelay(true)), router).await?)
}

async fn list(State(app): State<Arc<App>>, headers: HeaderMap) -> Result<Json<Page>, (StatusCode, String)> {
    let token = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
    let token = jsonwebtoken::decode::<Claims>(token.unwrap_or_default(), &app.key, &app.validation);
    let user = token.map_err(|error| (StatusCode::UNAUTHORIZED, error.to_string()))?.claims.sub;
    page(&app.pool, &user).await.map(Json).map_err(|error| (StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))
}

async fn page(pool: &PgPool, user: &str) -> sqlx::Result<Page> {
    let connection = &mut *pool.acquire().await?;
    let mut items: Vec<Conversation> = sqlx::query_as(PAGE).bind(user).fetch_all(&mut *connection).await?;
    let ids: Vec<_> = items.iter().map(|item| item.id).collect();
    let mut members: Vec<Member> = sqlx::query_as(MEMBERS).bind(ids).fetch_all(&mut *connection).await?;
    for item in &mut items {
        item.members = members.extract_if(.., |member| member.conversation_id == item.id).collect();
        item.last_message = sqlx::query_as(LAST_MESSAGE).bind(item.id).fetch_optional(&mut *connection).await?;
        let unread = sqlx::query_scalar(UNREAD).bind(item.id).bind(item.me.read_seq).bind(user);
        item.me.unread_count = unread.fetch_one(&mut *connection).await?;
    }
    Ok(Page { items })
}

fn time<S: Serializer>(micros: &i64, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&jiff::Timestamp::from_microsecond(*micros).map_err(serde::ser::Error::custom)?)
}
