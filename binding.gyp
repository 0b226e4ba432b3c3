# The addon is built by cmake-js from CMakeLists.txt. This target lets `node-gyp rebuild`,
# which tools such as electron-rebuild run, start that build.
{
  "targets": [
    {
      "target_name": "libssh_ts",
      "type": "none",
      "actions": [
        {
          "action_name": "cmake",
          "inputs": ["CMakeLists.txt"],
          "outputs": ["<(PRODUCT_DIR)/libssh_ts.node"],
          "action": ["node", "scripts/build-addon.mjs"],
        }
      ],
    }
  ]
}
