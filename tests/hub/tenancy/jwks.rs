//! Tokens from an identity provider.

use std::time::Instant;

use super::key_server::{AUDIENCE, ISSUER, base64, claims, without_proxy};
use super::{KeyServer, SigningKey, Tenant, await_status, tenant_command};
use crate::support::*;

run_on! {
    [sqlite, postgres]:
        tokens_of_each_algorithm_are_accepted_from_cached_keys,
        a_tenant_has_its_own_provider;
    [sqlite]:
        issuer_and_audience_are_required,
        the_default_tokens_of_common_providers_are_accepted,
        the_algorithm_comes_from_the_key,
        a_withdrawn_key_is_dropped_on_a_quiet_node,
        keys_without_an_id_rotate,
        a_new_key_under_an_old_id_is_fetched,
        an_empty_set_is_logged_and_replaces_nothing,
        a_rotated_key_is_fetched_and_the_old_one_dropped,
        unknown_key_ids_cause_few_fetches,
        cached_keys_outlast_the_provider,
        a_provider_that_was_down_at_the_start_is_tried_again;
}

async fn start(setup: Setup, keys: &[&SigningKey]) -> (TestApp, KeyServer) {
    let provider = KeyServer::start(keys).await;
    (provider.trusted_by(setup).start().await, provider)
}

async fn me(app: &TestApp, token: &str) -> Reply {
    app.anonymous.with_token(token).get("/v1/me").await
}

async fn tokens_of_each_algorithm_are_accepted_from_cached_keys(setup: Setup) {
    let keys = [&SigningKey::rs256("r"), &SigningKey::es256("e"), &SigningKey::eddsa("d"), &SigningKey::es512("f")];
    let (app, provider) = start(setup, &keys).await;

    for (node, key) in keys.into_iter().enumerate() {
        let user = app.anonymous.with_token(&key.token("auth0|42")).via(node);
        assert_like!(user.get("/v1/me").await.ok(), {"id": "auth0|42"});
        assert_like!(user.connect().await.ready, {"userId": "auth0|42"});
        assert_like!(user.get("/api/v1/user/conversations").await.ok(), {"success": true});
    }

    assert_eq!(provider.fetches(), app.nodes.len());
    app.ana.get("/v1/me").await.ok();
    me(&app, &app.cli(&["token", "ana"]).await.unwrap()).await.ok();
}

async fn issuer_and_audience_are_required(setup: Setup) {
    let key = SigningKey::es256("e");
    let (app, provider) = start(setup.clone(), &[&key]).await;
    let with = |claim: &str, value: Value| {
        let mut claims = claims("ana");
        claims[claim] = value;
        claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
        key.token_with(&claims)
    };

    me(&app, &with("aud", json!(["other", AUDIENCE]))).await.ok();
    for claim in ["iss", "aud", "exp", "sub"] {
        for value in [json!(null), json!([]), json!({})] {
            me(&app, &with(claim, value)).await.unauthenticated();
        }
    }
    for (claim, value) in [("iss", json!("https://id.example.com")), ("aud", json!("other")), ("sub", json!("guest:1"))]
    {
        me(&app, &with(claim, value)).await.problem(401, "UNAUTHENTICATED").naming(claim);
    }
    me(&app, &with("exp", json!(now() - 60))).await.problem(401, "UNAUTHENTICATED").naming("expired");

    for variable in ["TIDINGS_JWT_ISSUER", "TIDINGS_JWT_AUDIENCE"] {
        let refusal = provider.trusted_by(setup.clone()).without(variable).try_start().await.err().unwrap();
        assert!(refusal.contains("TIDINGS_JWKS_URL") && refusal.contains("issuer and an audience"), "{refusal}");
    }
}

async fn the_default_tokens_of_common_providers_are_accepted(setup: Setup) {
    let mut key = SigningKey::rs256("r");
    // Entra ID names no algorithm.
    key.jwk.as_object_mut().unwrap().remove("alg");
    let provider = KeyServer::start(&[&key]).await;
    let setup = provider.trusted_by(setup).with("TIDINGS_JWT_AUDIENCE", "https://app.example.com, chat");
    let mut app = setup.with("TIDINGS_JWT_ISSUER", &format!("{ISSUER},id.example.com")).start().await;
    let token = |mut claims: Value| {
        (claims["sub"], claims["exp"]) = (json!("ana"), json!(now() + 60));
        claims.as_object_mut().unwrap().entry("iss").or_insert(json!(ISSUER));
        key.token_under(&json!({"alg": "RS256", "kid": "r", "cat": "cl_1", "oiat": 1}), &claims)
    };

    for (name, claims, status) in [
        ("Auth0", json!({"aud": ["chat", "https://id.example.com/userinfo"], "azp": "client"}), 200),
        ("Clerk", json!({"azp": "https://app.example.com", "sid": "sess_1"}), 200),
        ("Cognito", json!({"client_id": "chat", "token_use": "access"}), 200),
        ("Keycloak", json!({"aud": "account", "azp": "chat"}), 200),
        ("Keycloak, an admin", json!({"aud": ["realm-management", "account"], "azp": "chat"}), 200),
        ("Google", json!({"iss": "id.example.com", "aud": "chat", "azp": "other"}), 200),
        ("Clerk, another app", json!({"azp": "https://other.example.com"}), 401),
        ("Keycloak, another client", json!({"aud": "account", "azp": "other"}), 401),
        ("our client, another API", json!({"aud": "billing", "azp": "chat"}), 401),
        ("no app at all", json!({}), 401),
    ] {
        assert_eq!(me(&app, &token(claims)).await.status, status, "{name}");
    }

    app.env.insert("TIDINGS_JWT_AUDIENCE", "chat,*".into());
    app.restart().await;
    me(&app, &token(json!({}))).await.ok();
    me(&app, &token(json!({"iss": "other"}))).await.unauthenticated();
}

async fn a_withdrawn_key_is_dropped_on_a_quiet_node(setup: Setup) {
    let old = SigningKey::eddsa("old");
    let new = SigningKey::eddsa("new");
    let provider = KeyServer::start(&[&old]).await;
    provider.allow_caching_for(1);
    let app = provider.trusted_by(setup).start().await;
    me(&app, &old.token("ana")).await.ok();

    provider.publish(&[&new]);

    // The fetch after the next shows that the next has been taken in.
    let before = provider.fetches();
    eventually("the node asks by itself", async || provider.fetches() > before + 1).await;
    assert_eq!(app.ana.with_token(&old.token("ana")).begin_connect(None).await.close_code().await, 4401);
}

async fn keys_without_an_id_rotate(setup: Setup) {
    let [mut old, mut new] = ["", ""].map(SigningKey::es256);
    for key in [&mut old, &mut new] {
        key.jwk.as_object_mut().unwrap().remove("kid");
    }
    let (app, provider) = start(setup, &[&old]).await;
    me(&app, &old.token("ana")).await.ok();

    provider.publish(&[&old, &new]);

    me(&app, &new.token("ana")).await.ok();
    me(&app, &old.token("ana")).await.ok();
}

async fn a_new_key_under_an_old_id_is_fetched(setup: Setup) {
    let [old, new] = ["same", "same"].map(SigningKey::es256);
    let (app, provider) = start(setup, &[&old]).await;
    me(&app, &old.token("ana")).await.ok();

    provider.publish(&[&new]);

    me(&app, &new.token("ana")).await.ok();
}

async fn an_empty_set_is_logged_and_replaces_nothing(setup: Setup) {
    let key = SigningKey::eddsa("known");
    let provider = KeyServer::start(&[&key]).await;
    let url = format!("{}?apikey=a-private-word", provider.url);
    let app = provider.trusted_by(setup).with("TIDINGS_JWKS_URL", &url).start().await;
    me(&app, &key.token("ana")).await.ok();
    let faults: [(&dyn Fn(), _); _] = [(&|| provider.publish(&[]), "is empty"), (&|| provider.go_down(), "502")];

    for (fault, cause) in faults {
        fault();
        me(&app, &SigningKey::eddsa("unknown").token("ana")).await.unauthenticated();
        me(&app, &key.token("ben")).await.ok();
        eventually(&format!("the log says {cause}"), async || app.log().contains(cause)).await;
    }

    assert!(!app.log().contains("a-private-word"), "{}", app.log());
}

async fn the_algorithm_comes_from_the_key(setup: Setup) {
    let rsa = SigningKey::rs256("r");
    let curve = SigningKey::es256("e");
    let mut for_encryption = SigningKey::es256("enc");
    for_encryption.jwk["use"] = "enc".into();
    let listed_secret = SigningKey::hs256("s", b"a-secret-that-anyone-can-fetch-here");
    let (app, _provider) = start(setup, &[&listed_secret, &for_encryption, &rsa, &curve]).await;
    let claims = claims("ana");
    let stranger = SigningKey::es256("e");
    let public_as_secret = |public: &str| SigningKey::hs256("r", public.as_bytes()).token("ana");

    let refused = [
        public_as_secret(&rsa.jwk.to_string()),
        public_as_secret(rsa.jwk["n"].text()),
        format!("{}.{}.", base64(r#"{"alg":"none","kid":"r"}"#), base64(claims.to_string())),
        rsa.token_under(&json!({"alg": "RS512", "kid": "r"}), &claims),
        rsa.token_under(&json!({"alg": "HS384", "kid": "r"}), &claims),
        rsa.token_under(&json!({"alg": "RS256", "kid": "e"}), &claims),
        curve.token_under(&json!({"alg": "EdDSA", "kid": "e"}), &claims),
        stranger.token("ana"),
        stranger.token_under(&json!({"alg": "ES256", "jwk": stranger.jwk}), &claims),
        listed_secret.token("ana"),
        for_encryption.token("ana"),
    ];

    for token in refused {
        me(&app, &token).await.unauthenticated();
    }
    me(&app, &rsa.token("ana")).await.ok();
    me(&app, &curve.token_under(&json!({"alg": "ES256"}), &claims)).await.ok();
}

async fn a_rotated_key_is_fetched_and_the_old_one_dropped(setup: Setup) {
    let old = SigningKey::eddsa("old");
    let new = SigningKey::eddsa("new");
    let (app, provider) = start(setup, &[&old]).await;
    let mut socket = app.ana.with_token(&old.token("ana")).connect().await;

    provider.publish(&[&new]);

    let token = new.token("ana");
    for reply in join_all((0..20).map(|_| me(&app, &token))).await {
        reply.ok();
    }
    assert_eq!(provider.fetches(), 2);
    assert_like!(socket.request(json!({"type": "refresh", "token": token})).await, {"type": "ack"});
    me(&app, &old.token("ana")).await.unauthenticated();
}

async fn unknown_key_ids_cause_few_fetches(setup: Setup) {
    let key = SigningKey::eddsa("known");
    let began = Instant::now();
    let (app, provider) = start(setup, &[&key]).await;

    for index in 0..50 {
        me(&app, &SigningKey::eddsa(&format!("made-up-{index}")).token("ana")).await.unauthenticated();
    }

    let allowed = 3 + began.elapsed().as_secs() as usize / 5;
    assert!((2..=allowed).contains(&provider.fetches()), "{} fetches", provider.fetches());
    me(&app, &key.token("ana")).await.ok();
}

async fn cached_keys_outlast_the_provider(setup: Setup) {
    let key = SigningKey::eddsa("known");
    let (app, provider) = start(setup, &[&key]).await;
    me(&app, &key.token("ana")).await.ok();
    let faults: [&dyn Fn(); _] = [&|| provider.go_down(), &|| provider.answer_with("<html>Back soon</html>")];

    for (index, fault) in faults.into_iter().enumerate() {
        fault();
        me(&app, &SigningKey::eddsa("unknown").token("ana")).await.unauthenticated();
        assert_eq!(provider.fetches(), 2 + index);
        me(&app, &key.token("ben")).await.ok();
    }
}

async fn a_provider_that_was_down_at_the_start_is_tried_again(setup: Setup) {
    let key = SigningKey::eddsa("known");
    let provider = KeyServer::start(&[]).await;
    provider.go_down();
    let app = provider.trusted_by(setup).start().await;
    me(&app, &key.token("ana")).await.problem(503, "UNAVAILABLE").naming("identity provider");
    app.backend.get("/v1/settings").await.ok();

    provider.publish(&[&key]);

    me(&app, &key.token("ana")).await.ok();
}

async fn a_tenant_has_its_own_provider(setup: Setup) {
    let app = without_proxy(setup).start().await;
    let key = SigningKey::es256("e");
    let provider = KeyServer::start(&[&key]).await;
    let options = ["--jwks", &provider.url, "--issuer", ISSUER, "--audience", AUDIENCE];
    let user = Tenant::create(&app, "acme", &options).await.anonymous.with_token(&key.token("ana"));
    await_status(&app, Instant::now(), &user, "/v1/me", 200).await;
    me(&app, &key.token("ana")).await.unauthenticated();

    let changed = tenant_command(&app, &["update", "acme", "--jwks", ""]).await;

    assert_like!(changed, {"jwksUrl": null, "issuer": ISSUER});
    await_status(&app, Instant::now(), &user, "/v1/me", 401).await;
}
