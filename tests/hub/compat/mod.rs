//! The five compatible APIs: one file each, and here what holds across them.

mod assistant_sidebar;
mod client_messaging;
mod creator_inbox;
mod failures;
mod platform_chat;
mod project_threads;
mod recipe;

use crate::chat::projects::new_project;
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        a_message_sent_through_one_api_shows_in_all,
        no_list_takes_a_query_per_row;
    [sqlite]: one_setting_turns_them_off;
}

/// The user, with a token that fills their profile.
async fn with_profile(user: &Client, name: &str) -> Client {
    let id = &user.id;
    let email = format!("{id}@example.com");
    let picture = format!("https://example.com/{id}.png");
    let claims =
        json!({"sub": id, "name": name, "preferred_username": format!("@{id}"), "email": email, "picture": picture});
    let user = user.with_token(&sign(claims));
    user.get("/v1/me").await.ok();
    user
}

async fn data(caller: &Client, path: &str) -> Value {
    caller.get(path).await.ok()["data"].take()
}

/// Makes `count` groups of the owner alone, and gives their ids, the newest first.
async fn many_groups(owner: &Client, count: usize, mut fields: Value) -> Vec<Value> {
    fields["type"] = "group".into();
    for batch in Vec::from_iter(0..count).chunks(50) {
        join_all(batch.iter().map(|_| owner.create(fields.clone()))).await;
    }
    pluck(&owner.items("/v1/conversations?limit=100").await, "/id")
}

/// Sends `count` messages, and gives the ids of all that the conversation has, the newest first.
async fn many_messages(sender: &Client, chat: &Chat, count: usize) -> Vec<Value> {
    for batch in Vec::from_iter(0..count).chunks(50) {
        join_all(batch.iter().map(|_| sender.send(chat, "one of many"))).await;
    }
    pluck(&sender.items(&chat.path("/messages?limit=200")).await, "/id")
}

async fn a_message_sent_through_one_api_shows_in_all(app: TestApp) {
    let project = new_project(&app.ben).await;
    let chat = app.ben.create(json!({"memberIds": ["ana"], "projectId": project})).await;
    let ben = app.ben.with_header("x-public-key", "default");
    let mut socket = app.ben.connect().await;
    let thread = format!("/client/messaging/conversations/{}", chat.id);

    let sent = app.ana.post(&format!("{thread}/messages"), json!({"body": "hello all"})).await.created()["data"].take();

    let id = &sent["id"];
    let at = &sent["created_at"];
    assert_like!(socket.drain().await, [
        {"type": "message.new", "message": {"id": id, "body": "hello all", "senderId": "ana", "createdAt": at}},
        {"type": "unread", "conversationId": chat.id, "count": 1, "total": 1},
    ]);
    assert_like!(data(&ben, "/api/v1/messages?role=creator").await["items"], [{"id": id, "content": "hello all"}]);
    assert_like!(data(&ben, "/api/v1/user/conversations").await["conversations"], [{"preview": "hello all"}]);
    let threads = data(&ben, &format!("/api/v1/projects/{project}/conversations")).await;
    assert_like!(threads["content"], [{"uuid": chat.id, "messageCount": 1, "updatedAt": at}]);
    assert_like!(data(&ben, "/api/v1/chat/conversations").await, [{"last_message_text": "hello all"}]);

    ben.call("POST", &format!("{thread}/read")).await.ok();

    assert_like!(socket.drain().await, [{"type": "read", "userId": "ben", "seq": 1}, {"type": "unread", "total": 0}]);
    assert_like!(data(&ben, "/api/v1/messages/unread-count").await, {"total": 0});
}

async fn no_list_takes_a_query_per_row(app: TestApp) {
    let ana = app.ana.with_header("x-public-key", "default");
    let project = new_project(&app.ana).await;
    let users = app.users(24);
    let group = ana.group([]).await;
    let meet = async |user: &Client| {
        let chat = ana.create(json!({"memberIds": [user.id], "projectId": project})).await;
        ana.send(&chat, "hi").await;
        user.send(&chat, "hi").await;
        ana.add(&group, user).await;
        user.send(&group, "hi").await;
        chat
    };
    let first = join_all(users[..2].iter().map(meet)).await.remove(0);
    let lists = [
        ("/api/v1/messages/conversations?limit=50".into(), "/items"),
        ("/api/v1/messages/search?query=hi&limit=100".into(), "/items"),
        ("/api/v1/messages/search?limit=100".into(), "/items"),
        ("/api/v1/messages?limit=100".into(), "/items"),
        ("/api/v1/messages?role=creator&limit=100".into(), "/items"),
        (format!("/api/v1/messages?sessionId={}&limit=100", first.id), "/items"),
        ("/api/v1/user/conversations".into(), "/conversations"),
        ("/api/v1/user/conversations?q=hi".into(), "/conversations"),
        (format!("/api/v1/projects/{project}/conversations?size=100"), "/content"),
        ("/api/v1/chat/conversations".into(), ""),
        ("/client/messaging/conversations?limit=100".into(), ""),
        (format!("/client/messaging/conversations/{}/messages", group.id), ""),
    ];
    let measure = async || {
        // The other node's writes reach this one's feed by queries too.
        ana.connect().await.drain().await;
        let mut costs = Vec::new();
        for (path, pointer) in &lists {
            let (answer, queries) = ana.queries_for(async || data(&ana, path).await).await;
            costs.push((path, answer.pointer(pointer).unwrap().list().len(), queries));
        }
        costs
    };

    let few = measure().await;
    join_all(users[2..].iter().map(meet)).await;
    many_messages(&ana, &first, 20).await;
    let many = measure().await;

    for ((path, few_rows, few_queries), (_, many_rows, many_queries)) in few.into_iter().zip(many) {
        assert!(few_rows > 0 && many_rows >= few_rows + 20 && few_queries > 0.0, "{path} shows nothing");
        assert_eq!(many_queries, few_queries, "{path}");
    }
}

async fn one_setting_turns_them_off(setup: Setup) {
    let app = setup.with("TIDINGS_COMPATIBLE_APIS", "off").start().await;

    let paths = app.anonymous.get("/openapi.json").await.ok()["paths"].take();

    assert!(paths.get("/v1/conversations").is_some());
    assert!(!paths.as_object().unwrap().keys().any(|path| path.starts_with("/api/") || path.starts_with("/client/")));
    for route in failures::routes(&app).await {
        route.call(&app.ana).await.problem(404, "NOT_FOUND").naming("route");
    }
}
