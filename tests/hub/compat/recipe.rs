//! The manual's way of moving an app: an import, a proxy that splits by path, and writes through `/v1`.

use crate::data::{documented, import};
use crate::support::*;

run_on! { [postgres]: the_manuals_recipe_gives_the_manuals_answers; }

async fn the_manuals_recipe_gives_the_manuals_answers(app: TestApp) {
    import(&app, documented("compatible-apis.md", "## Moving an app")).await.unwrap();
    let chat = Chat::of(&app.ana.items("/v1/conversations").await[0]);
    let for_ana = app.backend.acting_as("ana");
    let old_app = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let home = Home::new();
    let address = free_address();
    let split = project_file("deploy/nginx-split.conf")
        .replace("127.0.0.1:3000", &old_app.local_addr().unwrap().to_string())
        .replace("127.0.0.1:8080", &app.ana.address().to_string())
        .replace("listen 8000", &format!("listen {address}"));
    let folders =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|it| format!("{it}_temp_path {it};")).concat();
    let config = format!("daemon off; pid nginx.pid; events {{}} http {{ access_log off; {folders}\n{split} }}");
    let command = home.command(["nginx", "-p", ".", "-e", "stderr", "-c", &home.write("nginx.conf", &config)]);
    let _nginx = home.serve(command, address).await;
    let send = async move |body: String| for_ana.send(&chat, &body).await.to_string();
    let routes = axum::Router::new().route("/api/v1/messages", axum::routing::post(send)).fallback("the app's own");
    tokio::spawn(axum::serve(old_app, routes).into_future());
    let ana = Client::at(address).with_token(app.ana.token.as_ref().unwrap()).with_header("x-public-key", "default");

    let page = project_file("docs/compatible-apis.md");
    let examples: Vec<_> = page.split("```http\n").skip(1).map(|rest| rest.split_once("```").unwrap().0).collect();
    assert_eq!(examples.len(), 5);
    for (request, answer) in examples.iter().map(|example| example.split_once("\n\n").unwrap()) {
        let words: Vec<_> = request.splitn(3, ' ').collect();
        let reply = ana.call(words[0], words[1]).bytes("application/json", words[2..].concat()).await;
        assert_like!(reply.body, serde_json::from_str::<Value>(answer).unwrap());
    }

    ana.call("POST", "/api/v1/messages").bytes("text/plain", "Thanks!").await.ok();
    assert_like!(ana.get("/api/v1/chat/conversations").await.ok(), {"data": [{"last_message_text": "Thanks!"}]});
    for path in ["/api/v1/projects/42", "/api/v1/messages/settings"] {
        assert_eq!(ana.with_header("x-long", &"x".repeat(10_000)).get(path).await.text, "the app's own");
    }
}
