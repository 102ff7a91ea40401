//! Serves a webhook's endpoint and a stand-in for Expo's push service on loopback, for the `realistic` scenario. Both
//! keep what they receive, for the checks at the end.

use anyhow::Result;
use axum::{Json, Router, extract::State, routing::post};
use foldhash::{HashMap, HashSet};
use serde_json::{Value, json};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use tokio::net::TcpListener;

#[derive(Default)]
pub struct Received {
    pub webhook_events: u64,
    /// Maps each conversation's id to the numbers (`seq`) of the new messages that the webhook got, as they arrived.
    pub webhook_messages: HashMap<String, Vec<u64>>,
    pub pushes: u64,
    /// The tokens of the devices that got a push about a message, by the id of its conversation.
    pub notified: HashMap<String, HashSet<String>>,
}

#[derive(Clone)]
pub struct Endpoints {
    pub url: String,
    received: Arc<Mutex<Received>>,
}

impl Endpoints {
    /// Starts to serve both, until the run ends.
    pub async fn start() -> Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let endpoints = Self { url: format!("http://{}", listener.local_addr()?), received: Arc::default() };
        let router = Router::new()
            .route("/webhook", post(take_event))
            .route("/--/api/v2/push/send", post(take_pushes))
            .route("/--/api/v2/push/getReceipts", post(give_receipts))
            .with_state(endpoints.clone());
        tokio::task::spawn_local(axum::serve(listener, router).into_future());
        Ok(endpoints)
    }

    pub fn received(&self) -> MutexGuard<'_, Received> {
        self.received.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn take_event(State(endpoints): State<Endpoints>, Json(event): Json<Value>) {
    let mut received = endpoints.received();
    received.webhook_events += 1;
    let message = &event["data"]["message"];
    if event["type"] == "message.new"
        && let Some(conversation) = message["conversationId"].as_str()
        && let Some(seq) = message["seq"].as_u64()
    {
        received.webhook_messages.entry(conversation.into()).or_default().push(seq);
    }
}

async fn take_pushes(State(endpoints): State<Endpoints>, Json(pushes): Json<Vec<Value>>) -> Json<Value> {
    let mut received = endpoints.received();
    let mut tickets = Vec::new();
    for push in pushes {
        received.pushes += 1;
        tickets.push(json!({"status": "ok", "id": received.pushes.to_string()}));
        if let Some(conversation) = push["data"]["conversationId"].as_str()
            && let Some(token) = push["to"].as_str()
        {
            received.notified.entry(conversation.into()).or_default().insert(token.into());
        }
    }
    Json(json!({"data": tickets}))
}

/// Answers that every push was delivered.
async fn give_receipts(Json(request): Json<Value>) -> Json<Value> {
    let tickets = request["ids"].as_array().into_iter().flatten().filter_map(Value::as_str);
    let receipts: Value = tickets.map(|ticket| (ticket, json!({"status": "ok"}))).collect();
    Json(json!({"data": receipts}))
}
