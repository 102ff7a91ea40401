//! Who is calling: tokens, the server key, `X-Act-As` and profiles.

use base64::prelude::*;

use crate::support::*;

run_on! {
    [sqlite]:
        a_bad_credential_is_refused,
        expiry_has_a_few_seconds_of_leeway,
        an_unknown_tenant_is_refused,
        only_the_backend_acts_as_another_user;
    [sqlite, postgres]:
        any_text_is_a_user_id,
        claims_fill_the_profile,
        the_backend_sets_profiles,
        the_backend_manages_any_conversation,
        acting_as_a_user_gives_their_view;
}

async fn a_bad_credential_is_refused(app: TestApp) {
    let claims = json!({"sub": "ana", "exp": now() + 3600});
    let part = |value: &Value| BASE64_URL_SAFE_NO_PAD.encode(value.to_string());
    let tokens = [
        "nonsense".to_owned(),
        format!("{SERVER_KEY}x"),
        format!("{}.{}.", part(&json!({"alg": "none"})), part(&claims)),
        sign_with("another-secret-of-thirty-two-bytes", &claims),
        sign_with(JWT_SECRET, &json!({"sub": "ana"})),
        token_expiring_in("ana", -10),
        sign(json!({"sub": "ana", "nbf": now() + 600})),
        sign(json!({})),
        sign(json!({"sub": ""})),
        sign(json!({"sub": "a\nb"})),
        sign(json!({"sub": "x".repeat(256)})),
        sign(json!({"sub": "guest:ana"})),
    ];
    app.anonymous.get("/v1/me").await.unauthenticated();
    app.anonymous.with_header("authorization", "Basic YW5hOmFuYQ==").get("/v1/me").await.unauthenticated();
    for token in tokens {
        let mut caller = app.anonymous.with_token(&token);
        caller.id = token;
        caller.get("/v1/me").await.unauthenticated();
        assert_eq!(caller.begin_connect(None).await.close_code().await, 4401, "{}", caller.id);
    }
}

async fn expiry_has_a_few_seconds_of_leeway(app: TestApp) {
    app.ana.with_token(&token_expiring_in("ana", -1)).get("/v1/me").await.ok();
    app.ana.with_token(&token_expiring_in("ana", -7)).get("/v1/me").await.unauthenticated();
}

async fn an_unknown_tenant_is_refused(app: TestApp) {
    app.ana.with_header("x-public-key", "default").get("/v1/me").await.ok();
    app.ana.with_header("x-public-key", "nobody").get("/v1/me").await.unauthenticated();
}

async fn only_the_backend_acts_as_another_user(app: TestApp) {
    assert_like!(app.backend.acting_as("zoë|7").get("/v1/me").await.ok(), {"id": "zoë|7"});

    // Refusing the header and ignoring it are both safe.
    let reply = app.ana.acting_as("ben").get("/v1/me").await;
    assert!(reply.status == 403 || reply.ok()["id"] == "ana", "{}", reply.text);
}

async fn any_text_is_a_user_id(app: TestApp) {
    let chat = app.ana.group([]).await;
    for id in ["auth0|42", "ana@example.com", "Ana", "a/b?c#d%20 e+f", "北京", "\"{a,b}\\'", "NULL", &"x".repeat(255)]
    {
        let user = app.user(id).via(1);
        app.ana.add(&chat, &user).await;
        app.ana.send_with(&chat, json!({"body": "hi", "mentions": [id]})).await;

        assert_like!(user.conversation(&chat).await, {"memberCount": 2, "me": {"mentionCount": 1}});
        assert_like!(user.send(&chat, "hello").await, {"senderId": id});
        app.ana.remove(&chat, &user).await;
    }
    assert_like!(app.anonymous.with_token(&sign(json!({"sub": 42}))).get("/v1/me").await.ok(), {"id": "42"});
}

async fn claims_fill_the_profile(app: TestApp) {
    let chat = app.ben.direct(&app.ana).await;
    let ana_as_seen_by = async |viewer: &Client| {
        let users = pluck(&viewer.items(&chat.path("/members")).await, "/user");
        users.into_iter().find(|user| user["id"] == "ana").unwrap()
    };
    assert_like!(ana_as_seen_by(&app.ben).await, {"username": null, "displayName": null, "avatarUrl": null});

    for name in ["Ana Lima", "Ana Costa"] {
        let picture = "https://example.com/ana.png";
        let ana = app.ana.with_token(&sign(json!({
            "sub": "ana", "name": name, "preferred_username": "lima", "email": "ana@example.com", "picture": picture,
        })));
        let public = json!({"id": "ana", "displayName": name, "username": "lima", "avatarUrl": picture});

        let me = ana.get("/v1/me").await.ok();
        assert_like!(me, public);
        assert_eq!(me["email"], "ana@example.com");
        let seen_by_ben = ana_as_seen_by(&app.ben).await;
        assert_like!(seen_by_ben, public);
        assert_eq!(seen_by_ben["email"], Value::Null);
        assert_eq!(ana_as_seen_by(&app.backend).await["email"], "ana@example.com");
    }

    let mut socket = app.cyd.connect().await;
    app.ana.group([&app.cyd]).await;
    let event = socket.next_of("conversation.added").await.to_string();
    assert!(event.contains("Ana Costa") && !event.contains("ana@example.com"), "{event}");
}

async fn the_backend_sets_profiles(app: TestApp) {
    let profile = json!({"username": "ben", "displayName": "Ben Okri", "email": "ben@example.com"});

    assert_like!(app.backend.put("/v1/users/ben", profile.clone()).await.ok(), profile);

    assert_like!(app.ben.via(0).get("/v1/me").await.ok(), profile);
    app.ben.put("/v1/users/ben", profile).await.forbidden();
}

async fn the_backend_manages_any_conversation(app: TestApp) {
    let chat = app.backend.group([&app.ben, &app.ana]).await;
    assert_like!(app.backend.conversation(&chat).await, {"memberCount": 2, "me": null});
    assert_eq!(crate::chat::members::roles(&app, &chat).await, json!({"ben": "owner", "ana": "member"}));

    let notice = app.backend.send(&chat, "the order has shipped").await;
    assert_like!(notice, {"senderId": null, "type": "system"});
    assert_like!(app.ben.unread().await, {"total": 1});
    app.ben.patch(&message_path(&notice), json!({"body": "it has not"})).await.forbidden();

    app.backend.delete_message(&app.ana.send(&chat, "spam").await).await;
    app.backend.remove(&chat, &app.ana).await;
    assert_like!(app.backend.history(&chat).await, [notice, {"body": null}]);
    app.ana.get(&chat.path("")).await.not_found();
}

async fn acting_as_a_user_gives_their_view(app: TestApp) {
    let chat = app.ana.direct(&app.ben).await;

    assert_like!(app.backend.acting_as("ana").send(&chat, "hi").await, {"senderId": "ana", "type": "text"});

    assert_like!(app.backend.acting_as("ben").conversation(&chat).await, {"me": {"unreadCount": 1}});
    assert_like!(app.backend.acting_as("ana").unread().await, {"total": 0});
    app.backend.acting_as("cyd").get(&chat.path("")).await.not_found();
}
