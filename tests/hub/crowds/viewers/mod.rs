//! What the viewers of an open group may read and write, how they are moderated, and what is kept of them.

mod cost;
mod data;
mod moderating;
mod reading;
mod writing;

use crate::support::*;
use crate::tenancy::{configure, guest};

const FAR_FUTURE: &str = "2999-01-01T00:00:00Z";

/// Creates an open group whose only member is its owner, Ana.
async fn open_group(app: &TestApp) -> Chat {
    app.backend.create(json!({"type": "group", "memberIds": ["ana"], "title": "Live", "visibility": "open"})).await
}

async fn admitted_guest(app: &TestApp) -> Client {
    configure(app, json!({"guestsEnabled": true})).await;
    guest(app, "a-device-of-a-guest", "gus")
}

/// Gives each user a profile with a name and an email.
async fn give_profiles(app: &TestApp, ids: &[&str]) {
    for id in ids {
        let profile = json!({"displayName": id.to_uppercase(), "email": format!("{id}@example.com")});
        app.backend.put(&format!("/v1/users/{id}"), profile).await.ok();
    }
}

/// Returns those of the comma-separated `ids` whose profile `reader` gets.
async fn known_to(reader: &Client, ids: &str) -> Vec<Value> {
    pluck(&reader.items(&format!("/v1/users?ids={ids}")).await, "/id")
}

/// Returns the paths at which a viewer reads the group and its `message`.
fn readable_paths(chat: &Chat, message: &Value) -> [String; 5] {
    let of_message = message_path(message);
    [chat.path("?view=true"), chat.path("/messages"), chat.path("/pins"), format!("{of_message}/replies"), of_message]
}

async fn assert_cannot_read(reader: &Client, chat: &Chat, message: &Value) {
    for path in readable_paths(chat, message) {
        reader.get(&path).await.not_found();
    }
}
