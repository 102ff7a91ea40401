//! The one group of a `live` run. The backend creates it, and its owner, the host, writes in it over REST.

use crate::{api::User, crowd::MEMBERS_PER_CALL, frame::Stored, options::Live, run::Run};
use anyhow::{Context, Result};
use reqwest::Method;
use serde_json::json;
use std::rc::Rc;

pub struct Room {
    run: Rc<Run>,
    pub id: String,
    /// Whether the room existed before the run, so that others may write in it and watch it.
    pub is_shared: bool,
    host: User,
    backend: User,
}

impl Room {
    /// Creates the group, or adds the host to the one that `--conversation` names.
    pub async fn prepare(run: &Rc<Run>, options: &Live) -> Result<Self> {
        let backend = User::backend(&run.target.tenants[0])?;
        let host = run.new_user("host", 0)?;
        // The settings of someone's own hub are left alone.
        if options.guests && run.options.url.is_empty() {
            run.api.write(&backend, Method::PATCH, "/v1/settings", r#"{"guestsEnabled":true}"#).await?;
        }

        let id = match &options.conversation {
            Some(id) => id.clone(),
            None => {
                let visibility = if options.has_viewers() { "open" } else { "public" };
                let request = json!({"type": "group", "visibility": visibility, "memberIds": [host.id]});
                let created = run.api.post::<Stored>(&backend, "/v1/conversations", request).await;
                created.context("cannot create the room")?.id
            }
        };
        let room = Self { run: run.clone(), id, is_shared: options.conversation.is_some(), host, backend };
        if room.is_shared {
            room.add_members(std::slice::from_ref(&room.host)).await.context("--conversation")?;
        }
        Ok(room)
    }

    /// Returns the path of `rest` within the conversation.
    pub fn path(&self, rest: &str) -> String {
        format!("/v1/conversations/{}/{rest}", self.id)
    }

    pub async fn add_members(&self, users: &[User]) -> Result<()> {
        for batch in users.chunks(MEMBERS_PER_CALL) {
            let ids: Vec<_> = batch.iter().map(|user| &user.id).collect();
            let request = json!({"memberIds": ids}).to_string();
            self.run.api.write(&self.backend, Method::POST, &self.path("members"), request).await?;
        }
        Ok(())
    }

    /// Has the host send the message of that number.
    pub async fn send(&self, number: usize) -> Result<Stored> {
        let client_id = format!("{}-{number}", self.run.user_prefix);
        let message = json!({"clientId": client_id, "body": self.run.text.body(number as u64)});
        self.run.api.post(&self.host, &self.path("messages"), message).await
    }

    /// Returns the number that [`Self::send`] put into a `clientId`, or `None` if the message is someone else's.
    pub fn number_of(&self, client_id: &str) -> Option<usize> {
        client_id.strip_prefix(&self.run.user_prefix)?.strip_prefix('-')?.parse().ok()
    }
}
