//! The OpenAPI document names values as they are on the wire.

use crate::support::*;

run_on! {
    [sqlite]: documented_enums_hold_the_values_that_the_server_uses, each_page_limit_is_the_documented_one;
    [sqlite]: metrics_are_served_as_the_documented_types;
}

async fn documented_enums_hold_the_values_that_the_server_uses(app: TestApp) {
    let document = app.anonymous.get("/openapi.json").await.ok();
    let chat = app.ana.group([]).await;
    app.ana.send(&chat, "hi").await;
    let conversation = app.ana.conversation(&chat).await;

    for (schema, field) in [
        ("ConversationKind", "/type"),
        ("ConversationStatus", "/status"),
        ("InboxState", "/me/state"),
        ("Role", "/members/0/role"),
        ("MessageStatus", "/lastMessage/status"),
        ("DmType", "/lastMessage/dmType"),
    ] {
        let values = document["components"]["schemas"][schema]["enum"].list();
        assert!(values.contains(conversation.pointer(field).unwrap()), "{schema} has {values:?}");
    }
}

async fn each_page_limit_is_the_documented_one(app: TestApp) {
    let document = app.anonymous.get("/openapi.json").await.ok();
    let chat = app.ana.group([]).await;
    let message = app.ana.send(&chat, "hi").await;
    let mut paged = 0;

    for (path, item) in document["paths"].as_object().unwrap() {
        let parameter = |name| item["get"]["parameters"].as_array()?.iter().find(|it| it["name"] == name);
        if parameter("pageToken").is_some() {
            let most = parameter("limit").unwrap()["schema"]["maximum"].number();
            let path =
                path.replace("{id}", if path.starts_with("/v1/messages") { message["id"].text() } else { &chat.id });
            let of_backend = ["/v1/webhooks", "/v1/bans", "/v1/reports", "/v1/audit", "/v1/users"];
            let caller = if of_backend.iter().any(|start| path.starts_with(start)) { &app.backend } else { &app.ana };
            let get = |limit| caller.get(&format!("{path}?q=x&limit={limit}"));
            get(most).await.ok();
            get(most + 1).await.invalid("limit");
            paged += 1;
        }
    }
    assert!(paged >= 6);
}

async fn metrics_are_served_as_the_documented_types(app: TestApp) {
    let document = app.anonymous.get("/openapi.json").await.ok();
    let documented = document["paths"]["/metrics"]["get"]["responses"]["200"]["content"].as_object().unwrap();
    let served_for = async |accept: &str| {
        let reply = app.backend.with_header("accept", accept).get("/metrics").await;
        assert!(reply.text.ends_with("# EOF\n"), "{}", reply.text);
        reply.header("content-type").unwrap().split(';').next().unwrap().to_owned()
    };

    for kind in documented.keys() {
        assert_eq!(served_for(kind).await, *kind);
    }
    for accept in ["*/*", "application/openmetrics-text;version=1.0.0,text/plain;version=0.0.4;q=0.5"] {
        let kind = served_for(accept).await;
        assert_eq!(kind, "application/openmetrics-text");
        assert!(documented.contains_key(&kind));
    }
}
