def test_the_deployment_check_is_clean_with_an_https_address(new_server):
    server = new_server(env={"SPENDCTL_PUBLIC_URL": "https://spend.example.com"})
    assert "no issues" in server.run("check", "--deploy", "--fail-level", "WARNING").stdout
