//! Tests projects: who owns one, how it gets its id, and how it is renamed and deleted.

use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]: a_project_belongs_to_one_user_of_one_tenant, the_backend_gives_an_id_that_generated_ones_pass_over, a_project_is_renamed_and_deleted;
}

pub async fn new_project(owner: &Client) -> u64 {
    owner.post("/v1/projects", json!({"name": "Launch"})).await.created()["id"].number()
}

async fn a_project_belongs_to_one_user_of_one_tenant(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &[]).await;
    let twin = acme.user("ana");
    let first = new_project(&app.ana).await;
    let second = new_project(&app.backend.acting_as("ana")).await;
    let bens = new_project(&app.ben).await;
    let twins = new_project(&twin).await;

    assert!(first > 0 && ![first, second, bens].contains(&twins));
    let own = app.ana.items("/v1/projects?limit=1").await;
    assert_like!(own, [{"id": second, "ownerId": "ana"}, {"id": first, "name": "Launch", "ownerId": "ana"}]);
    assert_like!(twin.items("/v1/projects").await, [{"id": twins}]);
    assert_eq!(pluck(&app.backend.items("/v1/projects").await, "/id"), [bens, second, first]);
    for fields in [json!({}), json!({"name": " "}), json!({"name": "x".repeat(256)})] {
        app.ana.post("/v1/projects", fields).await.invalid("name");
    }

    let file = |caller: &Client, project: u64| {
        caller.post("/v1/conversations", json!({"type": "group", "memberIds": ["cyd"], "projectId": project}))
    };
    assert_like!(file(&app.ana, first).await.created(), {"projectId": first});
    file(&app.ben, first).await.forbidden();
    file(&app.backend.acting_as("ben"), first).await.forbidden();
    file(&twin, first).await.not_found();
    file(&acme.backend(), first).await.not_found();
    file(&app.ana, twins + 1).await.not_found();
    file(&app.ana, 0).await.invalid("projectId");
}

async fn the_backend_gives_an_id_that_generated_ones_pass_over(app: TestApp) {
    let for_ana = app.backend.acting_as("ana");
    let acme = Tenant::create(&app, "acme", &[]).await;
    let create = |caller: &Client, id: Value| caller.post("/v1/projects", json!({"id": id, "name": "Launch"}));

    for id in [2, 3, 42] {
        assert_like!(create(&for_ana, json!(id)).await.created(), {"id": id, "ownerId": "ana"});
    }

    app.ana.get("/api/v1/projects/42/conversations").await.ok();
    create(&for_ana, json!(42)).await.problem(409, "CONFLICT");
    create(&acme.backend().acting_as("ana"), json!(42)).await.problem(409, "CONFLICT");
    create(&app.ana, json!(7)).await.forbidden();
    for id in [json!(0), json!(-1), json!(1.5), json!(i64::MAX)] {
        create(&for_ana, id).await.invalid("id");
    }
    let generated: std::collections::BTreeSet<_> =
        join_all((0..8).map(|_| new_project(&app.ben))).await.into_iter().collect();
    assert!(generated.len() == 8 && [2, 3, 42].iter().all(|id| !generated.contains(id)), "{generated:?}");
}

async fn a_project_is_renamed_and_deleted(app: TestApp) {
    let id = new_project(&app.ana).await;
    let path = format!("/v1/projects/{id}");
    let chat = app.ana.create(json!({"memberIds": ["ben"], "projectId": id})).await;
    let mut socket = app.ben.connect().await;

    for (caller, name) in [(&app.ana, "Renamed"), (&app.backend, "Again")] {
        assert_like!(caller.patch(&path, json!({"name": name})).await.ok(), {"id": id, "name": name});
    }
    app.ana.patch(&path, json!({"name": " "})).await.invalid("name");
    assert_like!(app.ana.items("/v1/projects").await, [{"name": "Again"}]);

    app.ana.delete(&path).await.expect(204);

    assert_like!(socket.next_of("conversation.updated").await, {"conversation": {"id": chat.id, "projectId": null}});
    app.ana.delete(&path).await.not_found();
    app.backend.acting_as("cyd").post("/v1/projects", json!({"id": id, "name": "Reused"})).await.created();
    assert_like!(app.cyd.get(&format!("/api/v1/projects/{id}/conversations")).await.ok(), {"data": {"content": []}});
}
