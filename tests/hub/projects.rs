use crate::support::*;
use crate::tenancy::Tenant;

run_on! {
    [sqlite, postgres]: a_project_belongs_to_one_user_of_one_tenant;
}

pub async fn new_project(owner: &Client) -> u64 {
    owner.post("/v1/projects", json!({"name": "Launch"})).await.created()["id"].number()
}

async fn a_project_belongs_to_one_user_of_one_tenant(app: TestApp) {
    let acme = Tenant::create(&app, "acme", &[]).await;
    let twin = acme.user("ana");
    let (first, second) = (new_project(&app.ana).await, new_project(&app.backend.acting_as("ana")).await);
    let (bens, twins) = (new_project(&app.ben).await, new_project(&twin).await);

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
